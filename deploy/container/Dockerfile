# From the repository's root:
#   docker build -f deploy/container/Dockerfile --target cpu -t traffic-twin:0.1.0 .
#   docker build -f deploy/container/Dockerfile --target cuda -t traffic-twin:0.1.0-cuda .
FROM python:3.11-slim-bookworm AS source
RUN pip install --no-cache-dir uv==0.13.15 && uv venv /opt/twin
ENV VIRTUAL_ENV=/opt/twin UV_NO_CACHE=1 UV_COMPILE_BYTECODE=1
WORKDIR /source
COPY pyproject.toml requirements.lock README.md LICENSE ./
COPY connectors connectors
COPY replay_data replay_data
COPY twin twin

FROM source AS cpu-packages
RUN uv pip install --constraints requirements.lock .

# JAX's wheels bring CUDA's libraries; the driver comes from the host.
FROM source AS cuda-packages
RUN uv pip install --constraints requirements.lock ".[cuda]"

FROM python:3.11-slim-bookworm AS runtime
# osmium's wheel links to the system's expat, which the base image lacks. Debian drops old versions, so it isn't pinned.
# hadolint ignore=DL3008
RUN apt-get update && apt-get install -y --no-install-recommends libexpat1 && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --user-group --create-home --home-dir /var/lib/twin twin
ENV PATH=/opt/twin/bin:$PATH \
    TWIN_HTTP__HOST=0.0.0.0 \
    TWIN_STATE__DIR=/var/lib/twin/state \
    TWIN_COMPUTE__CACHE_DIR=/var/lib/twin/compiled
USER 10001:10001
WORKDIR /var/lib/twin
EXPOSE 9464
ENTRYPOINT ["twin"]
CMD ["run", "/site"]

FROM runtime AS cuda
COPY --from=cuda-packages /opt/twin /opt/twin
ENV NVIDIA_DRIVER_CAPABILITIES=compute,utility TWIN_COMPUTE__DEVICE=gpu XLA_PYTHON_CLIENT_PREALLOCATE=false
# GKE mounts the driver's libraries here, and leaves it to the image to find them.
ENV LD_LIBRARY_PATH=/usr/local/nvidia/lib64

FROM runtime AS cpu
COPY --from=cpu-packages /opt/twin /opt/twin
