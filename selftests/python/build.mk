# SPDX-License-Identifier: MIT
# The environments of python_pip and python_cpython. They take a while, so only
# "make venvs", or naming one of those in TESTS, makes them.

venvs:
	@harness/vm/install-deps python python-extra
	@python/make-venvs $(out)/selftests/pip

all: $(if $(filter python_pip python_pip_test python_cpython python_cpython_test,$(TESTS)),venvs)

.PHONY: venvs
