from support.cuda.fixtures import backend, emulated, unchosen  # noqa: F401
