# Any image with a shell, CA certificates and the Go release that go.mod names.
ARG BUILDER=golang:1.26

FROM ${BUILDER} AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG VERSION=
RUN CGO_ENABLED=0 go build -buildvcs=false -ldflags "-s -w -X main.release=${VERSION}" -o /sigmark ./cmd/sigmark
# A new volume takes its owner from the directory that it covers.
RUN mkdir -p /empty/tmp /empty/exports /empty/streams /empty/fleet/state/broker /empty/fleet/state/embedder /empty/fleet/state/watcher && \
    for role in broker embedder watcher attacker-sim verifier planner trainer releaser notifier console; do \
        mkdir -p /empty/fleet/secrets/$role || exit; \
    done

FROM scratch
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build --chown=65532:65532 /empty/ /
COPY --from=build /sigmark /sigmark
USER 65532:65532
ENV SIGMARK_DIR=/fleet
ENTRYPOINT ["/sigmark"]
