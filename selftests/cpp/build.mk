# SPDX-License-Identifier: MIT

CXXFLAGS ?= -O1 -g

all: $(out)/selftests/cpp/cases

$(obj)/cpp/%.o: cpp/%.cpp
	$(call step,CXX) $(CXX) -std=c++17 $(includes) $(filter-out -D%,$(flags)) \
		$(CXXFLAGS) -MMD -MP -c -o $@ $<

$(out)/selftests/cpp/cases: private LDLIBS += -lstdc++
$(out)/selftests/cpp/cases: $(patsubst %.cpp,$(obj)/%.o,$(wildcard cpp/*.cpp)) \
			    $(obj)/support/objects.o $(out)/libmonsync.a
	$(link)
