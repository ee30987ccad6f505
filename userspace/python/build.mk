# SPDX-License-Identifier: MIT
# The Python package, with its extension, in $(BUILD)/python. PYTHON= leaves it out.

PYTHON ?= python3

# Where the headers should be, if this is a Python that the package supports.
python_include := $(if $(PYTHON),$(shell $(PYTHON) -c 'import sys, sysconfig; \
	assert sys.version_info >= (3, 11) and not sysconfig.get_config_var("Py_GIL_DISABLED"); \
	print(sysconfig.get_path("include"))' 2>/dev/null))
python_headers := $(dir $(wildcard $(python_include:=/Python.h)))

python_sources := $(filter-out %/_checkout.py,$(wildcard python/monsync/*.py python/monsync/*/*.py)) \
	python/monsync/_core.pyi python/monsync/py.typed
extension := $(out)/python/monsync/_core.abi3.so
python_package := $(if $(python_headers),$(python_sources:%=$(out)/%) $(extension))

all: $(if $(python_headers),$(out)/python/compiled,$(if $(PYTHON),no-python))

no-python:
	@echo "Leaving out the Python package: $(PYTHON) $(if $(python_include),has no Python.h (on Debian: python3-dev),is \
		not Python 3.11 or later with the GIL (PYTHON= can name another))."

# Python's own signatures have arguments that most functions do not need.
$(call objects,python/ext): flags += -fPIC -fvisibility=hidden -isystem $(python_headers) \
	-Wno-unused-parameter

$(extension): $(call objects,python/ext) $(out)/libmonsync.a python/ext/exports.map
	$(link) -shared -Wl,--version-script,python/ext/exports.map,-z,nodelete

$(python_sources:%=$(out)/%): $(out)/%: %
	@install -D -m 644 $< $@

# A guest cannot write here, and would compile the package again for every process.
$(out)/python/compiled: $(python_package)
	$(call step,PY) $(PYTHON) -m compileall -qf $(@D) && touch $@

.PHONY: no-python
