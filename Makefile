# How long each fuzz target runs: a time, or a number of inputs such as 20000x.
FUZZTIME ?= 5s

# How long the soak runs. SOAKSEED repeats the choices of an earlier run, and SOAKFLAGS=-race adds the race detector.
SOAKTIME ?= 10m

# What make dist builds, where it puts it, and the size in bytes beyond which it refuses a binary.
ARCHS ?= amd64 arm64
DIST ?= dist
MAX_BYTES ?= 20000000

LINT := $(or $(shell go env GOBIN),$(shell go env GOPATH)/bin)/golangci-lint

.PHONY: build dist test lint fuzz soak bench conformance

build:
	CGO_ENABLED=0 go build -trimpath -ldflags="-s -w" -o bin/larder .

# VERSION=1.2.3 takes the place of what git describes.
dist:
	@packaging/dist "$(DIST)" $(MAX_BYTES) $(ARCHS)

# The race detector needs cgo, which the go command turns off where it finds no C compiler. It runs the
# tests in which goroutines meet.
RACED := ./netpoll ./e2e $(addprefix ./internal/,observe/logs rules/meter origin/...)
RACED_STORES := ./cachecore ./persist ./internal/store/zone
RACED_STORE_TESTS := StoreAgreesWithAMap|Concurrent|NeverSeeAMix|DuringALoad|ThatMoves|ShareARead|Overtakes|SlowDisk|HeldBody

test:
	CGO_ENABLED=0 go test -vet=off ./...
	CGO_ENABLED=0 LARDER_E2E_PROTOCOL=tls go test -vet=off -count=1 ./e2e
	CGO_ENABLED=0 LARDER_E2E_PROTOCOL=h2 go test -vet=off -count=1 ./e2e
ifeq ($(shell go env CGO_ENABLED),1)
	go test -race -vet=off $(RACED)
	go test -race -vet=off -run '$(RACED_STORE_TESTS)' $(RACED_STORES)
else
	@echo "Skipping the run with the race detector: it needs cgo and a C compiler."
endif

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
