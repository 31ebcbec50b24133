# From the repository's root: docker build -f deploy/Dockerfile -t sketchstream:0.2.0 .

FROM python:3.11-slim-bookworm AS build
WORKDIR /source
COPY pyproject.toml README.md LICENSE ./
COPY core core
COPY processor processor
# Such as dask,parquet.
ARG EXTRAS=""
RUN python -m venv /opt/sketchstream \
    && /opt/sketchstream/bin/pip install --no-cache-dir ".${EXTRAS:+[$EXTRAS]}"

# numba keys its cache by processor model. Naming a baseline lets every host use the image's cache.
FROM python:3.11-slim-bookworm AS base-amd64
ENV NUMBA_CPU_NAME=x86-64-v3

FROM python:3.11-slim-bookworm AS base-arm64
ENV NUMBA_CPU_NAME=generic

FROM base-${TARGETARCH}
ENV PATH=/opt/sketchstream/bin:$PATH \
    NUMBA_CPU_FEATURES="" \
    NUMBA_CACHE_DIR=/var/cache/sketchstream \
    SKETCHSTREAM_STATE=/var/lib/sketchstream/state \
    SKETCHSTREAM_WEB_HOST=0.0.0.0
RUN useradd --uid 10001 --user-group --create-home --home-dir /var/lib/sketchstream sketchstream \
    && install -d -o sketchstream -g sketchstream /var/cache/sketchstream
COPY --from=build /opt/sketchstream /opt/sketchstream
COPY deploy/compile_kernels.py /opt/sketchstream/
USER 10001:10001
WORKDIR /var/lib/sketchstream
RUN python /opt/sketchstream/compile_kernels.py
EXPOSE 6066
ENTRYPOINT ["sketchstream"]
CMD ["worker"]
