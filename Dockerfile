FROM rust:1.95-bookworm AS build
WORKDIR /source
COPY . .
RUN cargo build --release --locked

FROM debian:bookworm-slim
RUN useradd --system --uid 10001 doorlatch && install -d -m 700 -o doorlatch /data
# For https upstreams, identity providers and the certificate authority.
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /source/target/release/doorlatch /usr/local/bin/
USER 10001
ENV DOORLATCH_DATA_DIR=/data DOORLATCH_LISTEN=0.0.0.0:8480
VOLUME /data
EXPOSE 8480
HEALTHCHECK --interval=30s --timeout=10s --start-period=30s CMD ["doorlatch", "health"]
ENTRYPOINT ["doorlatch"]
CMD ["serve"]
