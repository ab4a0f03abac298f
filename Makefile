# How long each fuzz target runs: a time, or a number of inputs such as 20000x.
FUZZTIME ?= 5s

# How long the soak runs. SOAKSEED repeats the choices of an earlier run, and SOAKFLAGS=-race adds the race detector.
SOAKTIME ?= 10m

# What make dist builds, where it puts it, and the size in bytes beyond which it refuses a binary.
ARCHS ?= amd64 arm64
DIST ?= dist
MAX_BYTES ?= 30000000

LINT := $(or $(shell go env GOBIN),$(shell go env GOPATH)/bin)/golangci-lint

.PHONY: build dist test race lint fuzz soak bench conformance

build:
	CGO_ENABLED=0 go build -trimpath -ldflags="-s -w" -o bin/larder .

# VERSION=1.2.3 takes the place of what git describes.
dist:
	@packaging/dist "$(DIST)" $(MAX_BYTES) $(ARCHS)

test:
	CGO_ENABLED=0 go test -vet=off ./...
	CGO_ENABLED=0 LARDER_E2E_PROTOCOL=tls go test -vet=off -count=1 ./e2e
	CGO_ENABLED=0 LARDER_E2E_PROTOCOL=h2 go test -vet=off -count=1 ./e2e

# The race detector needs cgo, and so a C compiler.
race:
	CGO_ENABLED=1 go test -race -vet=off -timeout=20m ./...

# Without cgo, these share their compiled packages with the tests.
lint:
	@.ci/install-linter
	@unformatted=$$(gofmt -l .) && test -z "$$unformatted" || { echo "Run gofmt -w on:" $$unformatted; exit 1; }
	CGO_ENABLED=0 go vet ./...
	CGO_ENABLED=0 $(LINT) run ./...

fuzz:
	@.ci/fuzz $(FUZZTIME)

soak:
	CGO_ENABLED=$(if $(filter -race,$(SOAKFLAGS)),1,0) LARDER_SOAK_TIME=$(SOAKTIME) LARDER_SOAK_SEED=$(SOAKSEED) \
		go test $(SOAKFLAGS) -vet=off -count=1 -timeout=0 -v -run '^TestSoak$$' ./e2e

bench:
	go run ./bench $(ARGS)

conformance:
	CGO_ENABLED=0 go run ./conformance
