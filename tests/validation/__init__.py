import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def row(*cells):
    print("|", " | ".join(f"{cell:.2g}" if isinstance(cell, float) else str(cell) for cell in cells), "|", flush=True)
