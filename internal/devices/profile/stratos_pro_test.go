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

// stratosPro holds the checks for this family. Their bytes follow the tables of Knick's two specifications.
type stratosPro struct{ *pins }

var (
	stratosProSets    = []string{"a", "b"}
	stratosProOutputs = []string{"out1.a", "out1.b", "out2.a", "out2.b"}
)

func TestStratosProPH(t *testing.T) {
	for _, model := range []string{"a211", "a411"} {
		t.Run(model, func(t *testing.T) {
			p := stratosPro{pin(t, "stratos-pro-"+model+"-ph")}
			p.device("a211", "a411", 16)
			p.control()
			p.analog()
			p.status()
			p.phVariables()
			p.phSensor()
			p.phTables()
			p.phOutputs()
			p.phCalibration()
			if model == "a411" {
				p.relays([]string{"ph", "orp", "temperature"}, "02")
			}
		})
	}
}

func TestStratosProCondI(t *testing.T) {
	for _, model := range []string{"a201", "a401"} {
		t.Run(model, func(t *testing.T) {
			p := stratosPro{pin(t, "stratos-pro-"+model+"-condi")}
			p.device("a201", "a401", 24)
			p.control()
			p.analog()
			p.status()
			p.condiVariables()
			p.condiSensor()
			p.condiOutputs()
			p.condiCalibration()
			if model == "a401" {
				p.relays([]string{"conductivity", "temperature"}, "01")
			}
		})
	}
}

func TestStratosProModels(t *testing.T) {
	for _, model := range []struct {
		name, model string
		code        uint16
		hasRelays   bool
	}{
		{"stratos-pro-a211-ph", "Stratos Pro A211 PH", 0x61E7, false},
		{"stratos-pro-a411-ph", "Stratos Pro A411 PH", 0x61E3, true},
		{"stratos-pro-a201-condi", "Stratos Pro A201 CondI", 0x61E4, false},
		{"stratos-pro-a401-condi", "Stratos Pro A401 CondI", 0x61E0, true},
	} {
		t.Run(model.name, func(t *testing.T) {
			p := stratosPro{&pins{load(t, model.name), t, nil}}
			Equal(t, "model", p.Model, model.model)
			Equal(t, "type", p.Type, model.code)
			Equal(t, "revisions", len(p.Revisions), 0)
			commands := commandsOf(p.Profile)
			for _, command := range []hart.Command{163, 164, 165, 166, 167, 168, 171, 172} {
				Equal(t, fmt.Sprint("has command ", command), commands[command], model.hasRelays)
			}
			for _, group := range []string{"relays", "limit1", "limit2", "controller", "wash"} {
				_, err := p.Select(6, []string{group})
				Equal(t, "offers "+group, err == nil, model.hasRelays)
			}
			for _, command := range []hart.Command{34, 40, 43, 45, 46, 51, 100} {
				Equal(t, fmt.Sprint("has command ", command), commands[command], false)
			}
			p.diagnoses(fmt.Sprintf("%X", p.Simulation.Status))
			p.restores()
			p.affects()
		})
	}
}

// restores checks that a backup holds each setting once, and writes it after those that it depends on.
func (p stratosPro) restores() {
	Equal(p.t, "restore of device_tag", p.parameter("device_tag").Restore, profile.RestoreIdentity)
	Equal(p.t, "the clock is volatile", p.parameter("clock.hour").Volatile, true)
	for _, parameter := range p.Parameters {
		if w := parameter.Write; w != nil && slices.Contains([]hart.Command{35, 44, 47, 53, 64, 65, 69}, w.Command) {
			Equal(p.t, "restore of "+parameter.Name, parameter.Restore, profile.RestoreNever)
		}
	}
	order := []string{
		"sensor.temperature_unit", "correction.a.input_end", "control_input.mode", "parameter_set.mode", "alarm.a.flow_control", "out1.a.end", "pv_upper_range",
	}
	if p.Parameter("buffer_table.check") != nil {
		order = append([]string{"buffer_table.2.at_95c", "tc_table.b.at_95c"}, order...)
	}
	if p.Parameter("wash.mode") != nil {
		order = append(order, "relays.b.mode", "limit1.a.level", "controller.a.setpoint")
	}
	Equal(p.t, fmt.Sprint("written in the order ", order), slices.IsSortedFunc(order, func(a, b string) int {
		return slices.Index(p.Blocks, p.parameter(a).Block) - slices.Index(p.Blocks, p.parameter(b).Block)
	}), true)
}

// affects checks which changes are known to show in the PV's unit (command 1) and range (command 15).
func (p stratosPro) affects() {
	commands := func(blocks []*profile.Block) string {
		var numbers []string
		for _, b := range blocks {
			numbers = append(numbers, fmt.Sprintf("%d", b.Command))
		}
		return strings.Join(numbers, " ")
	}
	want := values{
		"out1.a.channel": "1 15", "out1.a.end": "1 15", "out1.b.filter_time": "1 15", "parameter_set.mode": "48 1 15",
		"sensor.temperature_unit": "1 15", "variable.temperature.unit": "1 15",
		"pv_unit": "15", "analog.out1.upper_range": "15", "analog.out1.damping": "15", "analog.out1.transfer_function": "15",
		"out2.a.channel": "", "out2.b.end": "", "analog.out2.damping": "",
	}
	if p.Parameter("sensor.measuring_mode") != nil {
		maps.Copy(want, values{"sensor.measuring_mode": "1 15", "sensor.measuring_range": "1 15", "out1.b.curve": "15", "out2.a.curve": ""})
	}
	for name, affected := range want {
		Equal(p.t, name+" affects", commands(p.parameter(name).Affects), affected)
	}
	for name, affected := range (values{"select_parameter_set": "48 1 15", "set_upper_range": "15", "set_lower_range": "15"}) {
		Equal(p.t, name+" affects", commands(p.Action(name).Affects), affected)
	}
}

// block checks a read and the write that mirrors it: body reads as want, and want turns filler bytes into body.
// The selector is the request, and leads both the reply and the write.
func (p stratosPro) block(group string, read, write hart.Command, selector, body string, want values) {
	p.t.Helper()
	shown, set := values{}, values{}
	for name, text := range want {
		shown[group+"."+name] = text
		set[group+"."+name], _, _ = strings.Cut(text, " ")
	}
	p.reads(read, selector, selector+body, shown)
	p.writes(selector+strings.Repeat("EE", len(Hex(body))), set, write, selector+body)
}

// codes checks all of a parameter's choices, each as "code=name".
func (p stratosPro) codes(name, want string) {
	p.t.Helper()
	var got []string
	for _, c := range p.parameter(name).Choices {
		got = append(got, fmt.Sprint(c.Code, "=", c.Name))
	}
	Equal(p.t, "choices of "+name, strings.Join(got, " "), want)
}

func (p stratosPro) unitsFrom(source string, names ...string) {
	p.t.Helper()
	for _, name := range names {
		Equal(p.t, name+" has the unit of "+source, p.parameter(name).UnitFrom == p.parameter(source), true)
	}
}

// selects checks variables that a command reads by consecutive selectors, each as "name code symbol".
func (p stratosPro) selects(command hart.Command, variables ...string) {
	p.t.Helper()
	for i, variable := range variables {
		words, selector := strings.Fields(variable), p.selector(i)
		p.measures(words[0], command, selector, selector+words[1]+"41480000", strings.Join(append([]string{"12.5"}, words[2:]...), " "))
	}
}

func (stratosPro) selector(i int) string { return fmt.Sprintf("%02X", i) }

func (p stratosPro) device(twoWire, fourWire string, versionSize int) {
	p.reads(128, "", "00 00 FF FF", values{"options.model": twoWire})
	p.reads(128, "", "01 00 00 00", values{"options.model": fourWire})
	for name, reply := range map[string]string{
		"ex": "0400", "second_output": "0800", "logbook": "2000", "current_input": "4000", "audit_trail": "0001", "ism": "0002",
	} {
		p.reads(128, "", reply+"0000", values{"options." + name: "yes"})
		p.reads(128, "", "0000 FFFF", values{"options." + name: "no"})
	}

	const text = "0123456789abcdefghijklmnopqrstuv"
	hexOf := func(size int) string { return fmt.Sprintf("%X", text[:size]) }
	p.reads(183, "", hexOf(32), values{"device_tag": text})
	p.writes(strings.Repeat("EE", 32), values{"device_tag": text}, 184, hexOf(32))
	for name, selector := range map[string]string{
		"software": "00", "hardware": "01", "serial_number": "02", "hart_software": "04",
		"measuring_unit_software": "07", "measuring_unit_hardware": "08", "measuring_unit_serial_number": "09",
	} {
		p.reads(187, selector, selector+hexOf(versionSize), values{"version." + name: text[:versionSize]})
	}
	for i, name := range []string{"type", "manufacturer", "name", "serial_number", "calibration_date"} {
		p.reads(185, p.selector(i), p.selector(i)+"01"+hexOf(16), values{"sensor_identity." + name: text[:16]})
		p.reads(185, p.selector(i), p.selector(i)+"00"+hexOf(16), values{"sensor_identity." + name: ""})
	}
	p.reads(185, "00", "00 01"+hexOf(16), values{"sensor_identity.connected": "yes"})
	p.reads(191, "", "32382E30322E3236", values{"calibration.date": "28.02.26"})
	p.block("clock", 173, 174, "", "EA5F 2D 17 1F 0C 1A", values{
		"milliseconds": "59999 ms", "minute": "45", "hour": "23", "day": "31", "month": "12", "year": "26",
	})
}

func (p stratosPro) control() {
	p.block("control_input", 159, 160, "", "01 463B8000", values{"mode": "flow", "flow_adjust": "12000 pulses/L"})
	p.codes("control_input.mode", "0=parameter_set 1=flow")
	p.block("parameter_set", 181, 182, "", "02", values{"mode": "fixed_a"})
	p.codes("parameter_set.mode", "0=control_input 1=manual 2=fixed_a")
	p.reads(48, "", "00 00 00 00 01 08 00 000000 00 0000 00", values{"parameter_set.active": "b"})
	p.writes("00 00 00 00 00 08 00 000000 00 0000 00", values{"parameter_set.active": "b"}, 180, "01")
	for i, set := range stratosProSets {
		p.acts("select_parameter_set", values{"set": set}, 180, p.selector(i))
		p.block("alarm."+set, 161, 162, p.selector(i), "41200000 00 01 40A00000 41C80000", values{
			"delay": "10 s", "sensocheck": "off", "flow_control": "on", "flow_min": "5 L/h", "flow_max": "25 L/h",
		})
		group := "assignment." + set
		p.reads(139, p.selector(i), p.selector(i)+"02 01 FA FB", values{group + ".pv": "2", group + ".sv": "1", group + ".tv": "250", group + ".qv": "251"})
	}
}

func (p stratosPro) analog() {
	const pv = "EF 00 20 42C80000 C0000000 40400000 FB 61 00"
	p.reads(15, "", pv, values{
		"pv_alarm_selection": "hold", "pv_transfer_function": "linear", "pv_upper_range": "100 °C", "pv_lower_range": "-2 °C",
		"pv_damping": "3 s", "write_protect": "none", "distributor": "knick", "pv_channel_flags": "0",
	})
	p.writes(pv, values{"pv_lower_range": "1"}, 35, "20 42C80000 3F800000")
	p.writes(pv, values{"pv_transfer_function": "linear"}, 47, "00")
	p.writes("20 41C80000", values{"pv_unit": "°F"}, 44, "21")
	for i, out := range []string{"analog.out1.", "analog.out2."} {
		channel := p.selector(i)
		p.reads(60, channel, channel+"27 41400000 42480000", values{out + "current": "12 mA", out + "percent": "50 %"})
		info := channel + "FA 00 21 43480000 41F00000 40A00000 07"
		p.reads(63, channel, info, values{
			out + "alarm_selection": "not_used", out + "transfer_function": "linear", out + "unit": "°F",
			out + "upper_range": "200 °F", out + "lower_range": "30 °F", out + "damping": "5 s", out + "flags": "7",
		})
		p.writes(info, values{out + "damping": "2"}, 64, channel+"40000000")
		p.writes(info, values{out + "upper_range": "100", out + "lower_range": "50"}, 65, channel+"21 42C80000 42480000")
		p.writes(info, values{out + "transfer_function": "linear"}, 69, channel+"00")
	}
	for i, out := range stratosProOutputs {
		p.reads(186, p.selector(i), p.selector(i)+"21", values{out + ".unit": "°F"})
		p.unitsFrom(out+".unit", out+".begin", out+".end")
	}
}

// variableInfo checks commands 54 and 53 for the device variables, which are given in the order of their codes.
func (p stratosPro) variableInfo(names ...string) {
	for i, name := range names {
		group, reply := "variable."+name+".", p.selector(i)+"010203 20 43480000 C0000000 3F000000 41A00000 40 04"
		p.reads(54, p.selector(i), reply, values{
			group + "serial_number": "66051", group + "unit": "°C", group + "upper_limit": "200 °C", group + "lower_limit": "-2 °C",
			group + "damping": "0.5 s", group + "minimum_span": "20 °C", group + "class": "temperature", group + "family": "temperature",
		})
		if name == "temperature" {
			p.writes(reply, values{group + "unit": "°F"}, 53, p.selector(i)+"21")
		} else {
			Equal(p.t, group+"unit is read-only", p.parameter(group+"unit").Write == nil, true)
		}
	}
}

func (p stratosPro) status() {
	p.diagnoses("00 00 00 00 00 08 00 000000 00 0000 00")
	p.diagnoses("00 00 00 00 00 00 00 000000 00 0000 00", "sensor_disconnected:F")
	p.diagnoses("0D 00 01 01 01 18", "error_13:F", "diagnostics_mode:N", "sensoface_poor:M", "parameter_set_b:N", "alarm:F")
	p.diagnoses("00 00 02 02 00 09", "calibration_mode:C", "sensoface_bad:M", "hold:C")
	p.diagnoses("00 00 03 03 00 0A", "configuration_mode:C", "sensoface_unknown:N", "product_calibration_pending:N")
	p.diagnoses("00 00 04 00 00 08 00 000000 01 0000 02", "service_mode:C", "out1_saturated:S", "out2_fixed:C")
	p.diagnoses("00 00 00 00 00 08 00 000000 02 0000 01", "out2_saturated:S", "out1_fixed:N")

	// Every entry is from March 2026 at 12:34:56 and fills all three values. Index 1 is the newest, and 2 is empty.
	entry := func(index, message, day, flags string) string {
		return index + message + day + "03 1A C72EB3D3AD76" + flags + "42C50000 00010002 514B71C31820"
	}
	p.logs(175, []string{
		"00 01" + entry("00", "0E", "04", "62") + entry("01", "0F", "05", "87"),
		"01 01" + "02" + strings.Repeat("00", 25) + entry("03", "0A", "01", "00"),
		"31 01" + entry("62", "0B", "02", "21") + entry("63", "0C", "03", "44"),
		"63 01" + entry("C6", "0D", "03", "A0") + "C7" + strings.Repeat("00", 25),
	},
		"2026-03-01T12:34:56 map[kind:static message:10 parameter_set:a sensoface:good]",
		"2026-03-02T12:34:56 map[kind:begin message:11 parameter_set:a sensoface:medium]",
		"2026-03-03T12:34:56 map[kind:end message:12 parameter_set:b sensoface:good]",
		"2026-03-03T12:34:56 map[kind:text message:13 parameter_set:a sensoface:good text:TT-101]",
		"2026-03-04T12:34:56 map[float:98.5 kind:float message:14 parameter_set:a sensoface:bad]",
		"2026-03-05T12:34:56 map[integer:65538 kind:integer message:15 parameter_set:b sensoface:unknown]",
	)
}

// relays takes the controller's channels in the order of their codes. For a limit, flow follows them.
func (p stratosPro) relays(channels []string, washModeParset string) {
	for i, limit := range []string{"limit1.a", "limit1.b", "limit2.a", "limit2.b"} {
		for code, channel := range append(slices.Clone(channels), "flow") {
			p.block(limit, 165, 166, p.selector(i), p.selector(code)+"01 00 41100000 3F000000 41F00000", values{
				"channel": channel, "function": "high", "contact": "normally_open", "level": "9", "hysteresis": "0.5", "delay": "30 s",
			})
		}
	}
	p.codes("limit1.a.function", "0=low 1=high")
	for i, set := range stratosProSets {
		p.block("relays."+set, 163, 164, p.selector(i), "01", values{"mode": "controller"})
		for code, channel := range channels {
			body := p.selector(code) + "01 41200000 42700000 40E00000 3FC00000 42C80000 41F00000 40000000 03"
			p.block("controller."+set, 167, 168, p.selector(i), body, values{
				"channel": channel, "type": "pulse_frequency", "pulse_length": "10 s", "pulse_frequency": "60 1/min", "setpoint": "7",
				"dead_band": "1.5", "p_gain": "100 %", "i_time": "30 s", "d_time": "2 s", "hold_mode": "last",
			})
		}
	}
	p.codes("relays.a.mode", "0=limits 1=controller")
	p.codes("controller.a.type", "0=pulse_length 1=pulse_frequency")
	p.codes("controller.a.hold_mode", "0=off 3=last")
	p.block("wash", 171, 172, "", washModeParset+"41C00000 42700000 00", values{
		"mode": "parameter_set", "cycle": "24 h", "time": "60 s", "contact": "normally_open",
	})
	p.reads(171, "", "00 41C00000 42700000 01", values{"wash.mode": "wash", "wash.contact": "normally_closed"})
}

func (p stratosPro) phVariables() {
	p.names(0, 81, 59, "ph pH")
	p.names(1, 81, 36, "orp mV")
	p.names(2, 64, 33, "temperature °F")
	p.variableInfo("ph", "orp", "temperature")
	p.selects(189, "rtd_resistance 25 Ω", "process_temperature 20 °C", "glass_impedance A3 kΩ", "reference_impedance A3 kΩ",
		"process_ph 3B pH", "process_orp 24 mV", "ph_voltage 24 mV", "orp_voltage 24 mV", "input_current 27 mA", "flow 8A L/h")
	p.selects(190, "sensor_operating_time 35 d", "sensor_wear 39 %", "sensor_lifetime 35 d", "cip_count FB", "sip_count FB",
		"autoclave_count FB", "dynamic_lifetime 35 d", "time_to_calibration 34 h", "time_to_maintenance 34 h")
}

func (p stratosPro) phSensor() {
	p.reads(128, "", "00 04 00 00", values{"options.pfaudler": "yes", "options.ism": "no", "options.ex": "no"})
	const sensor = "04 08 21 01 429A0000 02 42480000 00 0B 02 43280000 01 0102 00 0304 01 42C80000 02 44340000 01 0506"
	p.block("sensor", 129, 130, "00", sensor, values{
		"type": "memosens", "rtd_type": "balco_3k", "temperature_unit": "°F", "temperature_source": "manual", "manual_temperature": "77 °F",
		"calibration_temperature_source": "external", "manual_calibration_temperature": "50 °F", "calibration_mode": "auto",
		"buffer_set": "user_table", "calibration_timer": "adaptive", "calibration_cycle": "168 h",
		"cip_counter": "on", "cip_cycles": "258", "sip_counter": "off", "sip_cycles": "772", "act_mode": "auto", "act_cycle": "100 h",
		"ttm_mode": "manual", "ttm_cycle": "720 h", "autoclave_counter": "on", "autoclave_cycles": "1286",
	})
	// A device whose block ends at byte 26, as the table of command 130 has it, gets no more than that.
	short := fmt.Sprintf("00%X", Hex(sensor)[:26])
	p.writes(short, values{"sensor.type": "isfet"}, 130, "0001"+short[4:])
	p.codes("sensor.type", "0=standard 1=isfet 2=inducon 3=ism 4=memosens")
	p.codes("sensor.rtd_type", "0=pt100 1=pt1000 2=ntc_8k55 5=ntc_30k 8=balco_3k")
	p.codes("sensor.calibration_mode", "0=auto 1=manual 2=data_entry")
	p.codes("sensor.calibration_timer", "0=off 1=fixed 2=adaptive")
	p.codes("sensor.buffer_set", "1=mettler 2=knick_calimat 3=ciba 4=nist_technical 5=nist_standard 6=hach 7=wtw 8=hamilton 9=reagecon 10=din 11=user_table")
	p.block("sensor", 131, 132, "", "40E00000 426C0000 40C00000", values{"nominal_zero": "7 pH", "nominal_slope": "59 mV/pH", "isothermal_ph": "6 pH"})
	for i, set := range stratosProSets {
		group := "correction." + set
		p.block(group, 151, 152, p.selector(i), "40200000 01 C0000000 42C80000 03", values{
			"tc_liquid": "2.5 %/K", "input_range": "4_20ma", "input_begin": "-2", "input_end": "100", "tc_mode": "pure_water",
		})
		p.unitsFrom("sensor.temperature_unit", group+".input_begin", group+".input_end")
	}
	p.codes("correction.a.tc_mode", "0=off 1=linear 2=user_table 3=pure_water")
}

func (p stratosPro) phTables() {
	const oneToTen = "3F800000 40000000 40400000 40800000 40A00000 40C00000 40E00000 41000000 41100000 41200000"
	points := func(from int, unit string) values {
		want := values{}
		for i := range 10 {
			want[fmt.Sprintf("at_%dc", from+5*i)] = fmt.Sprint(i+1, " ", unit)
		}
		return want
	}
	for i, from := range []int{0, 50} {
		p.block("buffer_table.1", 192, 193, p.selector(i), oneToTen, points(from, "pH"))
		p.block("buffer_table.2", 192, 193, p.selector(2+i), oneToTen, points(from, "pH"))
		p.block("tc_table.a", 195, 196, p.selector(i), oneToTen, points(from, "%"))
		p.block("tc_table.b", 195, 196, p.selector(2+i), oneToTen, points(from, "%"))
	}
	p.reads(194, "", "00", values{"buffer_table.check": "ok"})
	p.reads(197, "", "01", values{"tc_table.check": "inconsistent"})
}

func (p stratosPro) phOutputs() {
	for i, out := range stratosProOutputs {
		p.block(out, 141, 142, p.selector(i), "02 00 C0000000 41600000 40A00000 01 03 41A80000 00", values{
			"channel": "temperature", "range": "0_20ma", "begin": "-2", "end": "14", "filter_time": "5 s",
			"fail_22ma": "on", "hold_mode": "last", "hold_current": "21 mA", "sensoface_22ma": "off",
		})
	}
	p.codes("out1.a.channel", "0=ph 1=orp 2=temperature")
	p.codes("out1.a.fail_22ma", "0=off 1=on")
	p.codes("out1.a.hold_mode", "1=fix 3=last")
	p.codes("pv_transfer_function", "0=linear")
}

func (p stratosPro) phCalibration() {
	p.acts("start_product_calibration", nil, 176, "00")
	p.reads(177, "00", "00 40E00000", values{"calibration.sample": "7 pH"})
	p.reads(177, "00", "00 7FA00000", values{"calibration.sample": ""})
	p.acts("finish_product_calibration", values{"reference": "6"}, 178, "00 00 40C00000")
	p.reads(179, "00", "00 01 39 42C50000 24 C0000000", values{"calibration.result": "medium", "calibration.slope": "98.5 %", "calibration.zero": "-2 mV"})
	p.reads(188, "00", "00 24 C0000000", values{"calibration_values.zero": "-2 mV"})
	p.reads(188, "01", "01 39 42C50000", values{"calibration_values.slope": "98.5 %"})
	p.reads(188, "02", "02 24 41400000", values{"calibration_values.isfet_offset": "12 mV"})
	p.reads(188, "03", "03 34 43280000", values{"calibration_values.next_calibration": "168 h"})
	p.acts("reset_maintenance_timer", nil, 198, "00")
	p.acts("count_autoclave_cycle", nil, 198, "01")
	Equal(p.t, "counting is repeatable", p.Action("count_autoclave_cycle").Repeatable, false)
}

func (p stratosPro) condiVariables() {
	p.names(0, 81, 246, "measured_value ‰")
	p.names(1, 64, 32, "temperature °C")
	p.names(2, 81, 66, "conductivity mS/cm")
	p.names(3, 81, 57, "concentration %")
	p.names(4, 81, 246, "salinity ‰")
	Equal(p.t, "unit 244", p.Unit(nil, 244, 0).Symbol, "1/cm")
	Equal(p.t, "unit 245", p.Unit(nil, 245, 0).Symbol, "MΩ·cm")
	p.variableInfo("measured_value", "temperature", "conductivity", "concentration", "salinity")
	p.selects(189, "rtd_resistance 25 Ω", "process_temperature 21 °F", "conductance 38 µS", "compensated_conductivity 42 mS/cm",
		"input_current 27 mA", "sensor_resistance 25 Ω", "flow 8A L/h")
	p.selects(190, "cip_count FB", "sip_count FB")
}

func (p stratosPro) condiSensor() {
	p.reads(187, "0F", "0F 41323031"+strings.Repeat("20", 19)+"58", values{"version.device_type": "A201" + strings.Repeat(" ", 19) + "X"})
	p.block("sensor", 135, 136, "00", "07 01 05 09 21 02 429A0000 01 00", values{
		"type": "other", "measuring_mode": "concentration", "measuring_range": "xx_xx_s_m", "solution": "naoh_2", "temperature_unit": "°F",
		"temperature_source": "external", "manual_temperature": "77 °F", "cip_counter": "on", "sip_counter": "off",
	})
	p.codes("sensor.type", "0=se655 1=se656 2=se660 3=se670 7=other")
	p.codes("sensor.measuring_mode", "0=conductivity 1=concentration 2=salinity")
	p.codes("sensor.measuring_range", "0=x_xxx_ms_cm 1=xx_xx_ms_cm 2=xxx_x_ms_cm 3=xxxx_ms_cm 4=x_xxx_s_m 5=xx_xx_s_m")
	p.codes("sensor.solution", "0=nacl 1=hcl_1 2=naoh_1 3=h2so4_1 4=hno3_1 5=h2so4_2 6=hcl_2 7=hno3_2 8=h2so4_3 9=naoh_2")
	p.block("sensor", 137, 138, "00", "05 40200000 42C80000", values{"rtd_type": "ntc_30k", "cell_factor": "2.5 1/cm", "transfer_ratio": "100"})
	p.codes("sensor.rtd_type", "0=pt100 1=pt1000 5=ntc_30k")
	for i, set := range stratosProSets {
		group := "correction." + set
		p.block(group, 157, 158, p.selector(i), "03 40200000 01 C0000000 42C80000 41C80000", values{
			"tc_mode": "nacl", "tc_liquid": "2.5 %/K", "input_range": "4_20ma", "input_begin": "-2", "input_end": "100", "reference_temperature": "25",
		})
		p.unitsFrom("sensor.temperature_unit", group+".input_begin", group+".input_end", group+".reference_temperature")
	}
	p.codes("correction.a.tc_mode", "0=off 1=linear 2=nlf 3=nacl")
}

func (p stratosPro) condiOutputs() {
	for i, out := range stratosProOutputs {
		p.block(out, 147, 148, p.selector(i), "00 01 02 3FC00000 43480000 07 0C 40A00000 00 02 41A80000 42480000 41400000", values{
			"channel": "conductivity", "range": "4_20ma", "curve": "bilinear", "begin": "1.5", "end": "200", "log_begin": "0_001_s_m", "log_end": "100_s_m",
			"filter_time": "5 s", "fail_22ma": "on", "hold_mode": "last", "hold_current": "21 mA", "corner_x": "50", "corner_y": "12 mA",
		})
		p.unitsFrom(out+".unit", out+".corner_x")
	}
	p.codes("out1.a.channel", "0=conductivity 1=temperature")
	p.codes("out1.a.curve", "0=linear 1=logarithmic 2=bilinear")
	p.codes("out1.a.log_begin", "0=0_001_ms_cm 1=0_01_ms_cm 2=0_1_ms_cm 3=1_ms_cm 4=10_ms_cm 5=100_ms_cm 6=1000_ms_cm "+
		"7=0_001_s_m 8=0_01_s_m 9=0_1_s_m 10=1_s_m 11=10_s_m 12=100_s_m")
	p.codes("out1.a.fail_22ma", "0=on 1=off")
	p.codes("out1.a.hold_mode", "1=fix 2=last")
	p.codes("pv_alarm_selection", "0=high 239=hold 240=fixed")
	p.codes("pv_transfer_function", "0=linear 240=logarithmic 241=bilinear")
	p.writes("01 FA 00 42 43480000 41F00000 40A00000 00", values{"analog.out2.transfer_function": "bilinear"}, 69, "01 F1")
}

func (p stratosPro) condiCalibration() {
	p.acts("start_product_calibration", nil, 176, "00")
	p.reads(177, "00", "00 42 42480000", values{"calibration.sample": "50 mS/cm"})
	p.reads(177, "00", "00 42 7FA00000", values{"calibration.sample": ""})
	p.acts("finish_product_calibration", values{"reference": "60"}, 178, "00 00 42700000")
	p.reads(179, "00", "00 02 F4 40200000 38 3F000000", values{"calibration.result": "bad", "calibration.cell_factor": "2.5 1/cm", "calibration.zero": "0.5 µS"})
	p.reads(188, "00", "00 F4 40200000", values{"calibration_values.cell_factor": "2.5 1/cm"})
	p.reads(188, "01", "01 38 3F000000", values{"calibration_values.zero": "0.5 µS"})
	p.reads(192, "00", "00 02", values{"calibration.product_result": "busy"})
	p.codes("calibration.product_result", "0=success 1=failure 2=busy")
}
