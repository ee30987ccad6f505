# SPDX-License-Identifier: MIT
# The examples that docs_test.sh and release_test.sh run. One that does not compile
# leaves its errors for that suite to report, and does not stop the other suites.

examples := $(out)/selftests/docs
documents = $(1)/README.md $(1)/docs/*.md $(1)/docs/man/*.[0-9]

# $(call build_examples,TREE,LIBRARY): extract TREE's examples, and compile them with its headers.
define build_examples
$(call step,DOC) docs/extract -v dir=$(@D) $(call documents,$(1)) >$@.new
@while read -r source; do \
	case $$source in \
	*.c) compiler="$(CC)" ;; \
	*.cpp) compiler="$(CXX) $$(grep -q stop_token $$source && echo -std=c++20)" ;; \
	*) continue ;; \
	esac; \
	$$compiler -I$(1)/userspace/include -I$(1)/uapi -Wall -Wextra -Werror $(CFLAGS) $(LDFLAGS) \
		-o $${source%.*} $$source $(2) -pthread 2>$$source.errors || true; \
done <$@.new
@mv $@.new $@
endef

all: $(examples)/list

$(examples)/list: $(wildcard $(call documents,$(top)) $(top)/userspace/include/*.* \
		  $(top)/userspace/include/*/* $(top)/uapi/linux/*) docs/extract docs/build.mk | user
	@rm -rf $(@D)
	$(call build_examples,$(top),-L$(out) -lmonsync)

# The last release comes from git's history, so it is built only if TESTS names its suite.
last_release := 5aa66cf
released := $(out)/selftests/release

all: $(if $(filter release,$(TESTS:_test=)),$(released)/list)

$(released)/list: docs/extract docs/build.mk | user
	@git cat-file -e $(last_release) || { echo "Run git fetch --unshallow first." >&2; exit 1; }
	@rm -rf $(@D) && mkdir -p $(@D)/tree
	@git -C $(top) archive $(last_release) README.md docs uapi userspace/include | tar -x -C $(@D)/tree
	$(call build_examples,$(@D)/tree,-L$(out) -lmonsync)
