PYTHON ?= python3
BIN = .venv/bin
PACKAGES = iproute2 nftables util-linux procps strace systemd graphviz chromium fonts-dejavu-core \
	prometheus prometheus-alertmanager scamper traceroute mtr-tiny busybox openssl bird2 user-mode-linux \
	mmdebstrap e2fsprogs git iputils-ping
APT = $(if $(filter 0,$(shell id -u)),,sudo) env DEBIAN_FRONTEND=noninteractive apt-get -qq

.PHONY: demo test lint bench check-install check-lowest guest-disks test-systemd tools

demo: .venv/.installed
	$(BIN)/monitord demo $(ARGS)

test: .venv/.developing tools
	$(BIN)/pytest -q -n 4 --dist loadfile --no-loadscope-reorder $(ARGS)

# One guest for each file, side by side.
test-systemd: guest-disks
	$(BIN)/pytest -q -n 2 --dist loadfile tests/guest/systemd $(ARGS)

guest-disks: .venv/.developing tools
	$(BIN)/python -m tests.support.systemd.image

lint: .venv/.developing
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# All of them run, even after one has missed a target.
bench: .venv/.developing tools
	@status=0; for name in $(or $(ARGS),engine cost savings accuracy verdicts scale history scrape paper balancing tunnels steady noise changes troubles round_trips owners first_answer); do \
		$(BIN)/python -m benchmarks.$$name || status=1; done; exit $$status

check-install: .venv/.developing
	PYTHON=$(PYTHON) bash .ci/check-install

check-lowest: .venv/.developing tools
	PYTHON=$(PYTHON) bash .ci/check-lowest

# The Debian packages of the tests. Without apt, tests that lack a tool are skipped, and say so.
tools:
	@command -v apt-get >/dev/null || exit 0; \
	missing=$$(for name in $(PACKAGES); do \
		dpkg-query -W -f '$${Status}' $$name 2>/dev/null | grep -q 'ok installed' || echo $$name; done); \
	[ -z "$$missing" ] || { $(APT) update && $(APT) install -y --no-install-recommends $$missing; }

.venv/.installed: pyproject.toml
	$(PYTHON) -m venv .venv || { $(APT) update && $(APT) install -y python3-venv && $(PYTHON) -m venv .venv; }
	$(BIN)/pip install -q -e .
	touch $@

.venv/.developing: .venv/.installed
	$(BIN)/pip install -q -e '.[dev]'
	touch $@
