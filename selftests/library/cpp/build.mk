# SPDX-License-Identifier: MIT

CXXFLAGS ?= -O1 -g

all: $(out)/selftests/library/cpp/cases

# The header needs only C++17.
standard := c++17
$(obj)/library/cpp/cxx20.o: standard := c++20

$(obj)/library/cpp/%.o: library/cpp/%.cpp
	$(call step,CXX) $(CXX) -std=$(standard) $(includes) $(filter-out -D%,$(flags)) \
		$(CXXFLAGS) -MMD -MP -c -o $@ $<

$(out)/selftests/library/cpp/cases: private LDLIBS += -lstdc++
$(out)/selftests/library/cpp/cases: $(patsubst %.cpp,$(obj)/%.o,$(wildcard library/cpp/*.cpp)) \
			    $(obj)/harness/support/objects.o $(out)/libmonsync.a
	$(link)
