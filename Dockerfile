# One image for all programs. The base images are arguments, for machines with a mirror or without a registry.
ARG BUILDER_IMAGE=rust:1.95-bookworm
ARG RUNTIME_IMAGE=debian:bookworm-slim

FROM ${BUILDER_IMAGE} AS build
ARG BUILD_PROFILE=release
WORKDIR /src
COPY . .
RUN cargo build --profile "$BUILD_PROFILE" --locked --bin csiloop && cp target/*/csiloop /csiloop && rm -rf target

FROM ${RUNTIME_IMAGE}
COPY --from=build /csiloop /usr/local/bin/csiloop
USER 1000:1000
WORKDIR /data
ENTRYPOINT ["csiloop"]
CMD ["--help"]
