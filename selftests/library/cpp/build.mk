# SPDX-License-Identifier: MIT

CXXFLAGS ?= -O1 -g

all: $(out)/selftests/library/cpp/cases

$(obj)/library/cpp/%.o: library/cpp/%.cpp
	$(call step,CXX) $(CXX) -std=c++17 $(includes) $(filter-out -D%,$(flags)) \
		$(CXXFLAGS) -MMD -MP -c -o $@ $<

$(out)/selftests/library/cpp/cases: private LDLIBS += -lstdc++
$(out)/selftests/library/cpp/cases: $(patsubst %.cpp,$(obj)/%.o,$(wildcard library/cpp/*.cpp)) \
			    $(obj)/harness/support/objects.o $(out)/libmonsync.a
	$(link)
