package profile_test

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/hart"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
)

// pins checks a built-in profile against bytes worked out from its specification.
// Requests and replies are payloads in hexadecimal, without the status bytes.
type pins struct {
	*profile.Profile
	t      *testing.T
	pinned map[hart.Command]bool
}

// values maps names to values as text, with the unit behind a space where there is one.
type values map[string]string

// pin fails the test at its end unless every device-specific command of the profile has been pinned.
func pin(t *testing.T, name string) *pins {
	t.Helper()
	p := &pins{load(t, name), t, map[hart.Command]bool{}}
	t.Cleanup(func() {
		for _, command := range slices.Sorted(maps.Keys(commandsOf(p.Profile))) {
			if profile.IsDeviceSpecific(command) && !p.pinned[command] {
				t.Errorf("%s: command %d has no pinned bytes", name, command)
			}
		}
	})
	return p
}

func load(t *testing.T, name string) *profile.Profile {
	t.Helper()
	catalog, err := profile.Load("")
	Must(t, err)
	if catalog.Named(name) == nil {
		t.Fatalf("there is no profile %s", name)
	}
	return catalog.Named(name)
}

func commandsOf(p *profile.Profile) map[hart.Command]bool {
	commands := map[hart.Command]bool{}
	for _, parameter := range p.Parameters {
		if commands[parameter.Block.Command] = true; parameter.Write != nil {
			commands[parameter.Write.Command] = true
		}
	}
	for _, v := range p.Variables {
		if v.Query != nil {
			commands[v.Query.Command] = true
		}
	}
	for _, a := range p.Actions {
		commands[a.Command] = true
	}
	if p.Logbook != nil {
		commands[p.Logbook.Command] = true
	}
	return commands
}

func (p *pins) parameter(name string) *profile.Parameter {
	p.t.Helper()
	if p.Parameter(name) == nil {
		p.t.Fatalf("there is no parameter %s", name)
	}
	return p.Parameter(name)
}

func (p *pins) isRequest(what string, got hart.Request, command hart.Command, data string) {
	p.t.Helper()
	p.pinned[command] = true
	Equal(p.t, what, fmt.Sprintf("%d: %X", got.Command, got.Data), fmt.Sprintf("%d: %X", command, Hex(data)))
}

// reads checks which request reads the parameters, and what they are in a reply. One that has no value is "".
func (p *pins) reads(command hart.Command, request, reply string, want values) {
	p.t.Helper()
	for name, text := range want {
		parameter := p.parameter(name)
		p.isRequest("request for "+name, parameter.Block.Request(), command, request)
		Must(p.t, parameter.Block.Check(Hex(reply)))
		got := ""
		if v, err := parameter.Decode(Hex(reply), nil); err == nil && !v.IsAbsent() {
			got = strings.TrimSpace(v.String() + " " + parameter.UnitIn(Hex(reply), nil))
		}
		Equal(p.t, name, got, text)
	}
}

// writes checks the request that results when values are put into a reply as it was read.
func (p *pins) writes(current string, set values, command hart.Command, want string) {
	p.t.Helper()
	block := Hex(current)
	for name, text := range set {
		_, err := p.parameter(name).Encode(block, profile.Text(text))
		Must(p.t, err)
	}
	for name := range set {
		if p.parameter(name).Write == nil {
			p.t.Fatalf("%s cannot be written", name)
		}
		request, err := p.parameter(name).Write.Request(block)
		Must(p.t, err)
		p.isRequest("write of "+name, request, command, want)
	}
}

// acts checks an action's request.
func (p *pins) acts(name string, arguments values, command hart.Command, want string) {
	p.t.Helper()
	if p.Action(name) == nil {
		p.t.Fatalf("there is no action %s", name)
	}
	given := map[string]profile.Value{}
	for argument, text := range arguments {
		given[argument] = profile.Text(text)
	}
	request, _, err := p.Action(name).Request(given)
	Must(p.t, err)
	p.isRequest(name, request, command, want)
}

// measures checks a variable that has a command of its own.
func (p *pins) measures(name string, command hart.Command, request, reply, want string) {
	p.t.Helper()
	v := p.Variable(name)
	if v == nil || v.Query == nil {
		p.t.Fatalf("there is no variable %s with a command of its own", name)
	}
	p.isRequest("request for "+name, v.Query.Request(), command, request)
	m, err := v.Measurement(Hex(reply))
	Must(p.t, err)
	value, _ := m.Value.Value()
	Equal(p.t, name, strings.TrimSpace(fmt.Sprint(value, " ", p.Unit(v, m.Unit, 0).Symbol)), want)
}

// names checks the name and unit that a slot of command 9 gets, as "name unit".
func (p *pins) names(code hart.VariableCode, class hart.Classification, unit hart.UnitCode, want string) {
	p.t.Helper()
	v := p.VariableWithCode(code)
	if v == nil {
		p.t.Fatalf("there is no variable with code %d", code)
	}
	Equal(p.t, fmt.Sprint("variable ", code), strings.TrimSpace(v.Name+" "+p.Unit(v, unit, class).Symbol), want)
}

// diagnoses checks what the profile finds in a reply to command 48, each as "code:category".
func (p *pins) diagnoses(reply string, want ...string) {
	p.t.Helper()
	var got []string
	for index, bits := range Hex(reply) {
		found, _ := p.Diagnose(index, bits)
		for _, d := range found {
			got = append(got, fmt.Sprintf("%s:%c", d.Code, d.Category))
		}
	}
	Equal(p.t, "diagnostics in "+reply, fmt.Sprint(got), fmt.Sprint(want))
}

// logs checks the logbook's request for page 1, and the entries in some pages, each as "time map[name:value ...]".
func (p *pins) logs(command hart.Command, pages []string, want ...string) {
	p.t.Helper()
	p.isRequest("request for page 1", p.Logbook.Page(1).Request(), command, "01")
	var raw [][]byte
	for _, page := range pages {
		raw = append(raw, Hex(page))
	}
	var got []string
	for _, e := range p.Logbook.Entries(raw) {
		got = append(got, fmt.Sprint(e.Time, " ", e.Values))
	}
	Equal(p.t, "entries", strings.Join(got, "\n"), strings.Join(want, "\n"))
}

func TestStandardCommands(t *testing.T) {
	p := pin(t, "standard")
	const label, output = "514B71C31820 185144 820820 820820 820820 140C7E", "01 00 07 41200000 BF800000 3F000000 FB FA 00"
	p.reads(13, "", label, values{"tag": "TT-101", "descriptor": "FEED", "date": "2026-12-20"})
	p.writes(label, values{"tag": "pt-1"}, 18, "414B71820820 185144 820820 820820 820820 140C7E")
	p.reads(15, "", output, values{
		"pv_alarm_selection": "low", "pv_transfer_function": "linear", "pv_upper_range": "10 bar",
		"pv_lower_range": "-1 bar", "pv_damping": "0.5 s", "write_protect": "none",
	})
	p.writes(output, values{"pv_lower_range": "2"}, 35, "07 41200000 40000000")
	p.writes(output, values{"pv_damping": "1"}, 34, "3F800000")
	p.writes("20 41AC0000", values{"pv_unit": "°f"}, 44, "21")
	p.writes("03 00", values{"poll_address": "9"}, 6, "09 00")
	p.reads(516, "", "42500000 41500000 07 42080000", values{"location.latitude": "52 °", "location.method": "manual", "location.altitude": "34 m"})
	p.reads(76, "", "05", values{"lock.locked": "yes", "lock.permanent": "no", "lock.by_primary": "yes"})
	p.acts("fixed_current", values{"current": "12"}, 40, "41400000")
	p.acts("trim_current_gain", values{"measured": "20.5"}, 46, "41A40000")
	p.acts("lock", values{"mode": "Permanent"}, 71, "02")
	p.acts("reset", nil, 42, "")
}
