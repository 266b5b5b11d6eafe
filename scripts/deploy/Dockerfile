# From the repository's root: docker build -f scripts/deploy/Dockerfile -t mendcast .
ARG BASE=python:3.13-slim

FROM ${BASE} AS build
WORKDIR /source
COPY pyproject.toml README.md ./
COPY conceal conceal
COPY metrics metrics
COPY proxy proxy
RUN python3 -m venv /opt/mendcast && /opt/mendcast/bin/pip install --no-cache-dir .

FROM ${BASE}
# Kernels compiled for the build machine's own processor would be compiled again on any other, at every start.
# x86-64-v3 needs AVX2. For older processors or for Arm, build with --build-arg CPU=generic.
ARG CPU=x86-64-v3
ENV PATH=/opt/mendcast/bin:$PATH \
    MENDCAST_CACHE_DIR=/var/cache/mendcast \
    NUMBA_CPU_NAME=${CPU} \
    NUMBA_CPU_FEATURES=""
COPY --from=build /opt/mendcast /opt/mendcast
RUN install -d -o 10001 -g 10001 /var/cache/mendcast /data
USER 10001:10001
WORKDIR /data
RUN mendcast compile
EXPOSE 9464
ENTRYPOINT ["mendcast"]
CMD ["proxy", "--config", "/etc/mendcast/config.toml", "--http", "0.0.0.0:9464"]
