# From the repository's root: docker build -f deploy/Dockerfile -t stscore .
FROM python:3.11-slim AS build
# Faust and ObsPy have no wheels for ARM, so pip compiles them there. The compiler stays in this stage.
RUN apt-get update && apt-get install --yes --no-install-recommends gcc libc6-dev
RUN python -m venv /opt/stscore
ENV PATH=/opt/stscore/bin:$PATH PIP_NO_CACHE_DIR=1

# With the address of PyTorch's CPU builds here, the image is several GB smaller. See docs/install.md.
ARG TORCH_INDEX_URL=
RUN pip install ${TORCH_INDEX_URL:+--index-url "$TORCH_INDEX_URL"} torch

WORKDIR /source
COPY pyproject.toml README.md ./
COPY detector detector
COPY migrations migrations
COPY stream_app stream_app
RUN pip install ".[formats,registry]"

# Compiled for any processor of this architecture, and outside the home folder, which a volume may hide.
ENV NUMBA_CPU_NAME=generic NUMBA_CACHE_DIR=/opt/stscore/compiled
COPY deploy/precompile.py deploy/
RUN python deploy/precompile.py

FROM python:3.11-slim
RUN useradd --uid 10001 --create-home --home-dir /var/lib/stscore stscore
COPY --from=build /opt/stscore /opt/stscore
ENV PATH=/opt/stscore/bin:$PATH XDG_STATE_HOME=/var/lib/stscore/state
ENV NUMBA_CPU_NAME=generic NUMBA_CACHE_DIR=/opt/stscore/compiled
USER 10001
WORKDIR /var/lib/stscore
ENTRYPOINT ["stscore"]
CMD ["--help"]
