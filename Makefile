# Verbs over CMake. All but `make` and `make install` first install the Debian packages that they
# lack, from the `packages` list that each folder keeps.
#
#   make                    the libraries and the command, in build/
#   make demo               a short tour
#   make install            into PREFIX (/usr/local), under DESTDIR if that is set
#   make package            a .deb, in build/
#   make test               the tests; TESTS=REGEX picks some
#   make test-clients       real programs on Midden, at length
#   make test-sweep         many real programs, plainly and in each mode
#   make test-pages         the HTML reports in Chromium and Firefox, at length
#   make test-install       the .deb, FetchContent and builds that lack packages
#   make test-platforms     Clang, static linking, arm64 and musl
#   make test-systems       newer and older systems, and distributions' flags
#   make test-races         the lock-free parts under ThreadSanitizer
#   make test-models        the protocols under a model checker
#   make fuzz               the parsers under libFuzzer
#   make soak               long random runs
#   make bench SUITE=NAME   a benchmark; without SUITE, lists them
#   make lint               the linters; FILES="..." picks some files
#   make clean
#
# ARGS goes to the script behind test-*, fuzz, soak and bench; CMAKE_FLAGS goes to CMake.

JOBS ?= $(shell nproc)
MAKEFLAGS += --no-print-directory

BUILD_LISTS = $(wildcard src/packages src/*/packages src/*/*/packages)
TEST_LISTS = $(wildcard tests/packages tests/*/packages)

# $(call need,LISTS), $(call build,FOLDER,CMAKE_OPTIONS), $(call check,FOLDER,CTEST_OPTIONS)
need = scripts/install-packages $(BUILD_LISTS) $(wildcard $(1))
build = cmake -S . -B $(1) --log-level=WARNING -DCMAKE_TARGET_MESSAGES=OFF $(2) $(CMAKE_FLAGS) \
	&& cmake --build $(1) --parallel $(JOBS)
check = cd $(1) && ctest --parallel $(JOBS) --output-on-failure $(2) \
	$(if $(TESTS),-R '$(TESTS)',--no-tests=error)

.PHONY: all demo install package test test-clients test-sweep test-pages test-install \
	test-platforms test-systems test-races test-models fuzz soak bench lint clean
.NOTPARALLEL:

all:
	@command -v cmake >/dev/null || { echo "Midden needs CMake and a C compiler." \
		"On Debian: apt-get install $$(grep -v '^#' src/packages)" >&2; exit 1; }
	@$(call build,build)

demo:
	@$(call need,examples/demo/packages)
	@$(call build,build)
	@examples/demo/run

# The prefix reaches the shell through the environment, so that it needs no quoting. Only some
# shells expand the tilde in PREFIX=~/folder.
install: export MIDDEN_PREFIX = $(value PREFIX)
install: all
	@case $$MIDDEN_PREFIX in "~/"*) MIDDEN_PREFIX=$$HOME/$${MIDDEN_PREFIX#*/} ;; esac; \
		cmake --install build $${MIDDEN_PREFIX:+--prefix "$$MIDDEN_PREFIX"}

package:
	@$(call need,packaging/deb/packages)
	@$(call build,build)
	@packaging/deb/build build build

test:
	@$(call need,$(TEST_LISTS))
	@$(call build,build,-DMIDDEN_TESTS=ON)
	@$(call check,build)
	@$(call build,build/sanitize,-DMIDDEN_TESTS=ON -DMIDDEN_ASSERTS=ON -DMIDDEN_SANITIZE=undefined)
	@$(call check,build/sanitize,-L sanitize)

test-clients:
	@$(call need,$(TEST_LISTS) tests/clients/all-packages)
	@$(call build,build)
	@tests/clients/run $(ARGS)

test-sweep:
	@$(call need,$(TEST_LISTS) tests/clients/all-packages tests/sweep/all-packages)
	@$(call build,build)
	@tests/sweep/run $(ARGS)

test-pages:
	@$(call need,tests/packages tests/pages/packages tests/pages/all-packages)
	@$(call build,build)
	@tests/pages/run $(ARGS)

# These make builds of their own.
test-install test-platforms test-systems test-races test-models fuzz: folder = tests/$(@:test-%=%)
test-install test-platforms test-systems test-races test-models fuzz:
	@$(call need,tests/packages $(folder)/packages $(folder)/all-packages)
	@$(folder)/run $(ARGS)

soak:
	@$(call need,$(TEST_LISTS) tests/soak/all-packages)
	@$(call build,build,-DMIDDEN_TESTS=ON)
	@tests/soak/run $(ARGS)

bench:
ifdef SUITE
	@$(call need)
	@$(call build,build)
endif
	@bench/run $(SUITE) $(ARGS)

lint:
	@$(call need,scripts/packages $(TEST_LISTS))
	@scripts/lint $(FILES)

clean:
	rm -rf build
