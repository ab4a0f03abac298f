FROM --platform=$BUILDPLATFORM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG TARGETARCH
ARG VERSION
RUN CGO_ENABLED=0 GOARCH=$TARGETARCH go build -trimpath -ldflags "-s -w -X main.version=$VERSION" -o /out/larder . \
    && mkdir -p /out/var/cache/larder /out/var/lib/larder /out/var/tmp

FROM scratch
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /out/larder /usr/bin/larder
# A new volume takes its owner from the directory that it is mounted on.
COPY --from=build --chown=65532:65532 /out/var /var
ENV TMPDIR=/var/tmp
USER 65532:65532
EXPOSE 8080
ENTRYPOINT ["/usr/bin/larder"]
CMD ["-f", "/etc/larder/config.toml"]
