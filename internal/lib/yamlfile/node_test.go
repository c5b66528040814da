package yamlfile_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	. "github.com/hartgate/hartgate/internal/lib/testkit"
	"github.com/hartgate/hartgate/internal/lib/yamlfile"
)

// The readers of the value under the key "v".
func text(n yamlfile.Node) any     { return n.Get("v").Text() }
func address(n yamlfile.Node) any  { return n.Get("v").Int(0, 63) }
func number(n yamlfile.Node) any   { return n.Get("v").Float() }
func truth(n yamlfile.Node) any    { return n.Get("v").Bool() }
func duration(n yamlfile.Node) any { return n.Get("v").Duration(0, 36500*24*time.Hour) }
func interval(n yamlfile.Node) any { return n.Get("v").Duration(time.Second, 90*time.Minute) }

func master(n yamlfile.Node) any {
	return yamlfile.Choose(n.Get("v"), map[string]int{"primary": 1, "secondary": 2})
}

func TestAValueMeansWhatItsWriterMeant(t *testing.T) {
	for _, c := range []struct {
		written string
		reader  func(yamlfile.Node) any
		want    any
	}{
		{"007", text, "007"},
		{"1e3", text, "1e3"},
		{"no", text, "no"},
		{"' PT-101 '", text, "PT-101"},
		{"$HOME", text, "$HOME"},
		{"~", text, ""},
		{"010", address, 10},
		{"0x3F", address, 63},
		{"'0'", address, 0},
		{"-2.5e-1", number, -0.25},
		{"Yes", truth, true},
		{"on", truth, true},
		{"OFF", truth, false},
		{"Secondary", master, 2},
		{"0", duration, time.Duration(0)},
		{"500ms", duration, 500 * time.Millisecond},
		{"10 s", duration, 10 * time.Second},
		{"10\u00a0sec", duration, 10 * time.Second},
		{"10 secs", duration, 10 * time.Second},
		{"5min", duration, 5 * time.Minute},
		{"5 mins", duration, 5 * time.Minute},
		{"1.5D", duration, 36 * time.Hour},
		{"1s", interval, time.Second},
		{"1h30m", interval, 90 * time.Minute},
	} {
		got, mistakes := read("v: "+c.written, c.reader)
		Equal(t, c.written, got, fmt.Sprint(c.want))
		Equal(t, "what is wrong with "+c.written, mistakes, "")
	}
}

func TestAWrongValueIsRefusedWithItsLineAndKey(t *testing.T) {
	for _, c := range []struct {
		written string
		reader  func(yamlfile.Node) any
		want    string
	}{
		{"[a, b]", text, "expected a single value"},
		{"64", address, `"64" is not a whole number from 0 to 63`},
		{"-1", address, `"-1" is not a whole number from 0 to 63`},
		{"1.0", address, `"1.0" is not a whole number from 0 to 63`},
		{"0,5", number, `"0,5" is not a number; write decimals with a point, as in 0.5`},
		{"NaN", number, `"NaN" is not a number; write decimals with a point, as in 0.5`},
		{"1e999", number, `"1e999" is not a number; write decimals with a point, as in 0.5`},
		{"enabled", truth, `"enabled" is not a choice; use one of false, no, off, on, true, yes`},
		{"primery", master, `"primery" is not a choice; did you mean "primary"?`},
		{"30", duration, "30 has no unit; write 30ms, 30s, 30m, 30h or 30d"},
		{"2 weeks", duration, `"2 weeks" is not a duration such as 500ms, 10s, 5m, 1h or 30d`},
		{"999ms", interval, "999ms is not between 1s and 1h30m"},
		{"1d", interval, "1d is not between 1s and 1h30m"},
		{"-1s", duration, "-1s is not between 0s and 36500d"},
		// In nanoseconds, these two overflow to times within the bounds.
		{"220000d", duration, "220000d is not between 0s and 36500d"},
		{"-200000d", duration, "-200000d is not between 0s and 36500d"},
	} {
		_, mistakes := read("# a comment\nv: "+c.written, c.reader)
		Equal(t, "what is wrong with "+c.written, mistakes, "f.yaml:2: v: "+c.want)
	}
}

// loops reads loops that need a name and may have a port, and lists the keys that each has been given.
func loops(n yamlfile.Node) any {
	var all []string
	for _, item := range n.Get("loops").Items() {
		var given []string
		item.Need("name")
		item.Read(yamlfile.Fields{
			"name": func(n yamlfile.Node) { given = append(given, "name="+n.Text()) },
			"port": func(n yamlfile.Node) { given = append(given, "port="+n.Text()) },
		})
		all = append(all, strings.Join(given, " "))
	}
	return strings.Join(all, "; ")
}

func TestKeysAreReadStrictlyAndReadingGoesOnPastAMistake(t *testing.T) {
	for _, c := range []struct{ name, text, want, mistakes string }{
		{"keys come in the file's order", "loops: [{port: p, name: a}]", "port=p name=a", ""},
		{"one item needs no list", "loops: {name: a}", "name=a", ""},
		{"a key without a value is not given", "loops: [{name: a, port: }]", "name=a", ""},
		{"an alias repeats a value", "loops: [{name: a, port: &p x}, {name: b, port: *p}]", "name=a port=x; name=b port=x", ""},
		{"own keys win over merged ones", "loops: [&a {name: a, port: p}, {<<: *a, name: b}]", "name=a port=p; name=b port=p", ""},
		{"the first merged map wins", "loops: {<<: [{name: a}, {name: b, port: p}]}", "name=a port=p", ""},
		{"a mistyped key", "loops:\n- prot: p\n  name: a", "name=a", `f.yaml:2: "prot" is not a key here; did you mean "port"?`},
		{"a repeated key", "loops:\n- name: a\n  name: b", "name=a", `f.yaml:3: "name" is given twice; the first is on line 2`},
		{"a missing key", "loops:\n- port: p\n- name: b", "port=p; name=b", `f.yaml:2: loops: "name" is missing`},
		{"a value in place of keys", "loops: a", "", "f.yaml:1: loops: \"name\" is missing\nf.yaml:1: loops: expected keys with values, as in \"key: value\""},
		{"a map that merges itself", "loops: &a {name: a, <<: *a}", "name=a", "f.yaml: its aliases nest too deeply or repeat too often"},
	} {
		t.Run(c.name, func(t *testing.T) {
			got, mistakes := read(c.text, loops)
			Equal(t, "what is read", got, c.want)
			Equal(t, "the report", mistakes, c.mistakes)
		})
	}
}
