# From the project's root: docker build --file cluster/Dockerfile --tag trade-montecarlo:0.1.0 .
# Workers need the minor version of Python that starts the run: --build-arg PYTHON=3.11 for 3.11.
ARG PYTHON=3.12
FROM python:${PYTHON}-slim

WORKDIR /source
COPY pyproject.toml README.md ./
COPY montecarlo montecarlo
COPY sweeps sweeps
COPY solvers solvers
RUN pip install --no-cache-dir ".[s3]"

RUN useradd --create-home --uid 1000 worker
USER 1000
WORKDIR /home/worker
CMD ["dask", "worker"]
