# From the root of the repository: docker build --file deploy/Dockerfile --tag tailwatch .
FROM python:3.11-slim AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY connectors connectors
COPY filters filters
COPY monitor monitor
# The extra `kerberos` is left out: it needs a compiler, and the Kerberos libraries in both stages.
ARG EXTRAS=avro,protobuf,aws
RUN python -m venv /opt/tailwatch \
    && /opt/tailwatch/bin/pip install --no-cache-dir --constraint constraints.txt ".[$EXTRAS]"

FROM python:3.11-slim
# Compiled kernels are only reused on the processor they were made for, and `generic` is every processor.
# Where all hosts have AVX2, `--build-arg CPU=x86-64-v3` gives faster ones.
ARG CPU=generic
ENV PATH=/opt/tailwatch/bin:$PATH \
    NUMBA_CACHE_DIR=/var/cache/tailwatch \
    NUMBA_CPU_NAME=$CPU \
    NUMBA_CPU_FEATURES="" \
    TAILWATCH_HTTP__LISTEN=0.0.0.0:9464 \
    TAILWATCH_LOG_FORMAT=json
RUN useradd --uid 10001 --no-create-home --shell /usr/sbin/nologin tailwatch \
    && install --directory --owner tailwatch /var/cache/tailwatch
COPY --from=build /opt/tailwatch /opt/tailwatch
USER 10001
# Beside the default models. Any other is compiled when a book first uses it.
ARG MODELS="ms-wmsv"
RUN tailwatch compile $(for model in $MODELS; do echo --model $model; done)
EXPOSE 9464
ENTRYPOINT ["tailwatch"]
CMD ["run", "/etc/tailwatch/tailwatch.toml"]
