# The front door. Meson does the building.

BUILD ?= build
PREFIX ?= /usr/local
MAKE_SANITIZED = $(MAKE) BUILD=$(BUILD)/sanitized \
	MESON_OPTIONS='-Db_sanitize=address,undefined -Doptimization=0'

# Debian's pytest belongs to this interpreter, which may not be the first on PATH.
PYTHON := /usr/bin/python3 -B
AS_ROOT := $(if $(filter 0,$(shell id -u)),,sudo)
SOAK_SECONDS ?= 1200
PYTEST = $(AS_ROOT) env YORE=$(abspath $(BUILD))/yore SOAK_SECONDS=$(SOAK_SECONDS) $(PYTHON) -m pytest

.PHONY: all run test check check-sample check-install fuzz soak soak-threads bench lint format \
	install uninstall deb clean
.NOTPARALLEL:

all: $(BUILD)/build.ninja
	ninja -C $(BUILD) programs libyore

$(BUILD)/build.ninja:
	meson setup $(MESON_OPTIONS) $(BUILD)

run: packages-build all
	scripts/demo $(BUILD)/yore $(if $(DIR),"$$DIR")

test: lint check fuzz
	$(MAKE_SANITIZED) check-sample

# The unit tests and the mount tests of one build.
check: packages-test $(BUILD)/with-unit-tests all
	meson test -C $(BUILD) --print-errorlogs
	$(PYTEST) -n 4 tests/mount
	ninja -C $(BUILD) tests/unit/remote/driver
	$(PYTEST) tests/s3

check-sample: packages-test $(BUILD)/with-unit-tests all
	meson test -C $(BUILD) --print-errorlogs --no-suite once
	$(PYTEST) -n 3 $$(sed '/^#/d; s|^|tests/mount/|' tests/mount/sanitized.txt)

fuzz: packages-test
	BUILD=$(BUILD) scripts/fuzz

# Builds and installs outside the checkout, in a mount namespace of its own.
check-install: packages-install
	$(PYTEST) tests/install

soak: packages-test $(BUILD)/with-unit-tests all check-install
	$(MAKE_SANITIZED) check
	ninja -C $(BUILD) tests/unit/crash/test_cuts tests/unit/crash/test_failing
	$(BUILD)/tests/unit/crash/test_cuts 100000
	$(BUILD)/tests/unit/crash/test_failing 10
	FUZZ_SECONDS=60 BUILD=$(BUILD) scripts/fuzz
	$(PYTEST) -n 2 tests/mount -m soak -k 'not has_no_races'
	$(MAKE) soak-threads BUILD=$(BUILD)/threads MESON_OPTIONS=-Db_sanitize=thread

soak-threads: all
	$(PYTEST) tests/mount -m soak -k has_no_races

# For example: make bench BENCH="jobs --rounds 5"
bench: packages-bench all
	$(PYTHON) -m bench --yore $(BUILD)/yore $(BENCH)

lint: packages-lint $(BUILD)/with-unit-tests
	ninja -C $(BUILD) build.ninja
	scripts/lint $(BUILD)

format: packages-lint
	find src tests packaging -name '*.[ch]' -exec clang-format -i {} +

install: packages-build $(BUILD)/build.ninja
	meson configure --prefix=$(PREFIX) $(BUILD) > /dev/null
	meson install -C $(BUILD) --destdir '$(DESTDIR)'
	$(if $(DESTDIR),,-test ! -w /etc/ld.so.cache || ldconfig)

uninstall: $(BUILD)/build.ninja
	meson configure --prefix=$(PREFIX) $(BUILD) > /dev/null
	ninja -C $(BUILD) build.ninja
	scripts/uninstall $(BUILD) '$(DESTDIR)'

deb: packages-deb
	scripts/make-deb $(BUILD)/deb

clean:
	rm -rf $(BUILD)

packages-%:
	@scripts/install-packages $*

# A build that was set up before cmocka was installed has left the unit tests out.
$(BUILD)/with-unit-tests: | $(BUILD)/build.ninja
	meson configure -Dunit_tests=enabled $(BUILD)
	touch $@
