"""``python -m vs30scale``."""

from vs30scale.cli import main

if __name__ == "__main__":
    main()
