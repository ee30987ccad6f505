# SPDX-License-Identifier: MIT
# The examples that docs_test.sh runs. One that does not compile leaves its
# errors for that suite to report, and does not stop the other suites.

examples := $(out)/selftests/docs
documents := $(wildcard $(top)/README.md $(top)/docs/*.md $(top)/docs/man/*.[0-9])

all: $(examples)/list

$(examples)/list: $(documents) docs/extract docs/build.mk $(out)/libmonsync.a \
		  $(wildcard $(top)/userspace/include/* $(top)/uapi/linux/*)
	$(call step,DOC) rm -f $(@D)/* && docs/extract -v dir=$(@D) $(documents) >$@.new
	@while read -r source; do \
		case $$source in \
		*.c) compiler="$(CC)" ;; \
		*.cpp) compiler="$(CXX)" ;; \
		*) continue ;; \
		esac; \
		$$compiler $(includes) -Wall -Wextra -Werror $(CFLAGS) $(LDFLAGS) -o $${source%.*} \
			$$source $(out)/libmonsync.a -pthread 2>$$source.errors || true; \
	done <$@.new
	@mv $@.new $@
