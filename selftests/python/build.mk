# SPDX-License-Identifier: MIT
# The environments of extra/python_pip_test.sh. They take a while, so only
# "make venvs", or naming that suite in TESTS, makes them.

venvs:
	@vm/install-deps python python-extra
	@python/make-venvs $(out)/selftests/pip

all: $(if $(filter python_pip python_pip_test,$(TESTS)),venvs)

.PHONY: venvs
