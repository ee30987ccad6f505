# SPDX-License-Identifier: MIT
# The environments of python_pip_test.sh. They take a while, so only
# "make venvs", or naming that suite in TESTS, makes them.

venvs:
	@harness/vm/install-deps python python-extra
	@python/make-venvs $(out)/selftests/pip

all: $(if $(filter python_pip python_pip_test,$(TESTS)),venvs)

.PHONY: venvs
