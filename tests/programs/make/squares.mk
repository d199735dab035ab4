numbers := $(shell seq 20)
total: $(numbers:%=%.square)
	cat $^
%.square:
	echo $$(($* * $*)) $(words $(sort $(foreach a,$(numbers),$(addprefix $a,$* $(numbers))))) >$@
