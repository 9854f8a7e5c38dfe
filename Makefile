PYTHON ?= python3
BIN := .venv/bin
PIP_INSTALL := $(BIN)/pip install --quiet --disable-pip-version-check --constraint constraints.txt

DEMO_PACKAGES := python3-venv coinor-cbc
TEST_PACKAGES := $(DEMO_PACKAGES) chromium mosquitto shellcheck
TRIXIE_PACKAGES := debootstrap debian-archive-keyring dpkg-dev git systemd-container
ARM64_PACKAGES := debian-archive-keyring git mmdebstrap proot
INTEGRATION_PACKAGES := iproute2 util-linux
INSTALLERS := $(wildcard tests/integration/install/*.sh)

.PHONY: demo test lint integration trixie arm64

demo: .venv/demo.stamp
	$(BIN)/laundry demo $(ARGS)

# Without stored bytecode, each process that a test starts would compile the whole product anew.
test: .venv/test.stamp
	PYTHONDONTWRITEBYTECODE= $(BIN)/pytest -n 2 --dist=worksteal $(ARGS)

lint: .venv/test.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict
	$(BIN)/mypy --strict systemd/facts.py
	$(BIN)/lint-imports
	shellcheck deploy.sh systemd/*.sh tests/deploy/*.sh $(INSTALLERS)

# Not in CI. The tests run in a network of their own, which has only loopback.
integration: .venv/test.stamp $(INSTALLERS:tests/integration/install/%.sh=.integration/%.stamp)
	@$(call apt_install,$(INTEGRATION_PACKAGES))
	unshare --net --map-root-user sh -c 'ip link set lo up && $(BIN)/pytest $(or $(ARGS),tests/integration)'

# A script installs one program into the folder that it is run in. It names its Debian packages in a comment.
# Node.js is often installed from elsewhere, and then Debian's conflicts with it.
.integration/%.stamp: tests/integration/install/%.sh
	@$(call apt_install,$(filter-out $(if $(shell command -v npm),nodejs npm),$(shell sed -n 's/^# Debian: //p' $<)))
	mkdir -p .integration/$* && cd .integration/$* && $(abspath $<)
	@touch $@

# As root, and not in CI. ARGS may be "proof", "upgrade" or "suite", for one part.
trixie: .venv/demo.stamp
	@$(call apt_install,$(TRIXIE_PACKAGES))
	tests/deploy/trixie.sh $(or $(ARGS),proof upgrade suite)

# As root, and not in CI. ARM is emulated, so take no timings from it. ARGS go to pytest.
arm64: .venv/demo.stamp
	@$(call apt_install,$(ARM64_PACKAGES))
	tests/deploy/arm64.sh $(ARGS)

# PuLP carries a CBC of its own, so the demo goes on when nothing can be installed.
.venv/demo.stamp: Makefile pyproject.toml constraints.txt
	@$(call apt_install,$(DEMO_PACKAGES)) || echo "Going on without them." >&2
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(PIP_INSTALL) --editable .
	@touch $@

.venv/test.stamp: .venv/demo.stamp
	@$(call apt_install,$(TEST_PACKAGES))
	$(PIP_INSTALL) --editable '.[dev]'
	@touch $@

# Installs those of the packages that are missing. One dead source fails `update`, so `install` decides.
define apt_install
( command -v apt-get >/dev/null || { echo "Not Debian: install the likes of $(1) yourself." >&2; exit 0; }; \
  missing=; \
  for package in $(1); do \
    dpkg-query --show --showformat='$${Status}' $$package 2>/dev/null | grep -q 'ok installed' \
      || missing="$$missing $$package"; \
  done; \
  [ -n "$$missing" ] || exit 0; \
  echo "Installing$$missing"; \
  [ "$$(id -u)" = 0 ] && sudo= || sudo=sudo; \
  $$sudo sh -c "apt-get -qq update; DEBIAN_FRONTEND=noninteractive \
    apt-get -qq -o DPkg::Lock::Timeout=120 install --no-install-recommends$$missing" \
    || { echo "Packages are missing. As root, run: apt-get install$$missing" >&2; exit 1; } )
endef
