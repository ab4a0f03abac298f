# How long each fuzz target runs: a time, or a number of inputs such as 20000x.
FUZZTIME ?= 5s

LINT_VERSION := 2.15.0
LINT_PACKAGE := github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v$(LINT_VERSION)
LINT := $(or $(shell go env GOBIN),$(shell go env GOPATH)/bin)/golangci-lint

.PHONY: build test lint linter fuzz bench conformance

build:
	CGO_ENABLED=0 go build -trimpath -o bin/larder .

# The race detector needs cgo, which the go command turns off where it finds no C compiler.
test:
	CGO_ENABLED=0 go test ./...
ifeq ($(shell go env CGO_ENABLED),1)
	go test -race ./...
else
	@echo "Skipping the run with the race detector: it needs cgo and a C compiler."
endif

lint: linter
	@unformatted=$$(gofmt -l .) && test -z "$$unformatted" || { echo "Run gofmt -w on:" $$unformatted; exit 1; }
	go vet ./...
	$(LINT) run ./...

# Versions differ in what they report, so any other one is replaced.
linter:
	@$(LINT) version 2>/dev/null | grep -qF 'version $(LINT_VERSION) ' || \
		{ echo "Installing $(LINT_PACKAGE)"; go install $(LINT_PACKAGE); }

# The go command fuzzes one target at a time.
fuzz:
	@set -e; \
	targets=$$(grep -rEo --include='*_test.go' '^func Fuzz\w*' .); \
	echo "$$targets" | sort | while IFS=': ' read -r file _ target; do \
		echo "$$target"; \
		go test -run '^$$' -fuzz "^$$target\$$" -fuzztime $(FUZZTIME) -fuzzminimizetime 2s "$$(dirname "$$file")"; \
	done

bench:
	go run ./bench $(ARGS)

conformance:
	go run ./conformance
