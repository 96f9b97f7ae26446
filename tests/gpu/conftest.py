from support.cuda.fixtures import cupy, emulated, unchosen  # noqa: F401
