package profile_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/hart"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
)

const stratosMulti = "stratos-multi-e401"

func TestStratosMultiCommands(t *testing.T) {
	p := pin(t, stratosMulti)
	Equal(t, "type", p.Type, 0x61CD)

	const output = "F0 EA 3B 41600000 40000000 3FC00000 FB FA 01"
	p.reads(15, "", output, values{
		"pv_alarm_selection": "custom", "pv_transfer_function": "logarithmic", "pv_upper_range": "14 pH",
		"pv_lower_range": "2 pH", "pv_damping": "1.5 s", "write_protect": "none", "pv_analog_channel_flags": "1",
	})
	for code, name := range map[string]string{"00": "high", "01": "low", "EF": "hold", "FB": "none"} {
		p.reads(15, "", code+output[2:], values{"pv_alarm_selection": name})
	}
	for code, name := range map[string]string{"00": "linear", "EA": "logarithmic", "EB": "table", "EC": "function"} {
		p.writes(output, values{"pv_transfer_function": name}, 47, code)
	}
	p.writes(output, values{"pv_upper_range": "10"}, 35, "3B 41200000 40000000")
	p.writes(output, values{"pv_lower_range": "4"}, 35, "3B 41600000 40800000")
	p.writes(output, values{"pv_damping": "30"}, 34, "41F00000")
	for _, name := range []string{"pv_unit", "pv_alarm_selection"} {
		Equal(t, name+" is read-only", p.parameter(name).Write == nil, true)
	}
	Equal(t, "actions", len(p.Actions), 1)

	p.reads(50, "", "2D 08 94 FA", values{
		"assignment.pv": "sensor2.ph", "assignment.sv": "sensor1.ph_slope", "assignment.tv": "current_input", "assignment.qv": "not_used",
	})
	p.writes("01 00 44 2C", values{"assignment.pv": "calc1.ratio", "assignment.tv": "sensor3.wear"}, 51, "77 00 65 2C")
	p.writes("01 00 44 2C", values{"assignment.sv": "flow", "assignment.qv": "sensor3.conductivity"}, 51, "01 93 44 59")
	place := func(name string) int { return slices.Index(p.Blocks, p.parameter(name).Block) }
	Equal(t, "the PV is written before its range", place("assignment.pv") < place("pv_upper_range"), true)
	for _, name := range []string{"pv_unit", "pv_upper_range", "pv_lower_range"} {
		Equal(t, "the assignment affects "+name, slices.Contains(p.parameter("assignment.pv").Affects, p.parameter(name).Block), true)
	}
	p.acts("reset_configuration_changed", nil, 38, "")

	for slot, code := range map[string]string{"pv": "F6", "sv": "F7", "tv": "F8", "qv": "F9"} {
		const info, g = "0004D2 3B 41800000 C0000000 40400000 3F000000 51 FA 00007D00 80", "variable_info."
		p.reads(54, code, code+info, values{
			g + slot + ".serial_number": "1234", g + slot + ".unit": "pH", g + slot + ".upper_limit": "16 pH",
			g + slot + ".lower_limit": "-2 pH", g + slot + ".damping": "3 s", g + slot + ".minimum_span": "0.5 pH",
			g + slot + ".classification": "81", g + slot + ".family": "250", g + slot + ".acquisition_period": "32000",
			g + slot + ".properties": "128",
		})
		p.reads(54, code, "2D"+info, values{g + slot + ".code": "45"})
	}

	text := func(s string) string { return fmt.Sprintf("%X", s) + strings.Repeat("00", 32-len(s)) }
	for selector, s := range map[string]string{"01": "sensor1.", "02": "sensor2.", "03": "sensor3."} {
		const longest = "SE555X/1-NMSN 0123456789abcdefgh"
		p.reads(185, selector+"00", selector+"00 00 00"+text("Knick"), values{s + "manufacturer": "Knick", s + "manufacturer_error": "none"})
		p.reads(185, selector+"01", selector+"01 00 06"+text(longest), values{s + "order_code": longest, s + "order_code_error": "maximum_length"})
		p.reads(185, selector+"02", selector+"02 00 00"+text("4711"), values{s + "serial_number": "4711", s + "connection": "connected"})
		p.reads(185, selector+"02", selector+"02 01 01"+text("4711"), values{
			s + "serial_number": "", s + "connection": "disconnected", s + "serial_number_error": "last_connected_sensor",
		})
	}
}

func TestStratosMultiVariables(t *testing.T) {
	p := load(t, stratosMulti)
	check := &pins{Profile: p, t: t}
	Equal(t, "variables", len(p.Variables), 41+41+18+19+19+4)
	for _, row := range []struct {
		code  hart.VariableCode
		class hart.Classification
		unit  hart.UnitCode
		want  string
	}{
		{0, 64, 32, "sensor1.temperature °C"},
		{1, 81, 59, "sensor1.ph pH"},
		{4, 81, 242, "sensor1.rh rH"},
		{5, 85, 170, "sensor1.glass_impedance MΩ"},
		{8, 0, 243, "sensor1.ph_slope mV/pH"},
		{15, 84, 170, "sensor1.oxygen_current nA"},
		{17, 84, 170, "sensor1.oxygen_current_25c nA"},
		{20, 84, 170, "sensor1.oxygen_zero nA"},
		{21, 84, 170, "sensor1.oxygen_slope nA"},
		{23, 86, 143, "sensor1.phase_angle °"},
		{24, 87, 67, "sensor1.conductivity µS/cm"},
		{25, 90, 244, "sensor1.salinity g/kg"},
		{27, 85, 173, "sensor1.resistivity MΩ·cm"},
		{29, 73, 170, "sensor1.tds mg/L"},
		{31, 0, 245, "sensor1.cell_constant 1/cm"},
		{40, 0, 251, "sensor1.autoclaving_cycles"},
		{44, 64, 33, "sensor2.temperature °F"},
		{48, 81, 242, "sensor2.rh rH"},
		{49, 85, 170, "sensor2.glass_impedance MΩ"},
		{52, 0, 243, "sensor2.ph_slope mV/pH"},
		{59, 84, 170, "sensor2.oxygen_current nA"},
		{61, 84, 170, "sensor2.oxygen_current_25c nA"},
		{64, 84, 170, "sensor2.oxygen_zero nA"},
		{65, 84, 170, "sensor2.oxygen_slope nA"},
		{69, 90, 244, "sensor2.salinity g/kg"},
		{71, 85, 173, "sensor2.resistivity MΩ·cm"},
		{73, 73, 170, "sensor2.tds mg/L"},
		{75, 0, 245, "sensor2.cell_constant 1/cm"},
		{84, 0, 251, "sensor2.autoclaving_cycles"},
		{88, 64, 32, "sensor3.temperature °C"},
		{90, 90, 244, "sensor3.salinity g/kg"},
		{92, 85, 173, "sensor3.resistivity MΩ·cm"},
		{94, 73, 170, "sensor3.tds mg/L"},
		{96, 0, 245, "sensor3.cell_constant 1/cm"},
		{105, 0, 251, "sensor3.autoclaving_cycles"},
		{109, 64, 32, "calc1.temperature_difference °C"},
		{118, 85, 173, "calc1.resistivity_difference MΩ·cm"},
		{127, 70, 51, "calc1.remaining_time s"},
		{128, 64, 33, "calc2.temperature_difference °F"},
		{137, 85, 173, "calc2.resistivity_difference MΩ·cm"},
		{146, 70, 51, "calc2.remaining_time s"},
		{147, 66, 138, "flow L/h"},
		{148, 84, 39, "current_input mA"},
		{244, 0, 57, "percent_of_range %"},
		{245, 0, 39, "loop_current mA"},
	} {
		check.names(row.code, row.class, row.unit, row.want)
		check.names(row.code, 0, row.unit, row.want) // as in commands that give no classification
	}
	Equal(t, "unit 240", p.Unit(nil, 240, 0).Symbol, "ppt")
	Equal(t, "UCUM of a temperature difference", p.Unit(p.VariableWithCode(109), 32, 64).UCUM, "K")
}

// The choices of the slots repeat the variables' codes and names, so they must agree with them.
func TestStratosMultiAssignsEveryVariable(t *testing.T) {
	p := load(t, stratosMulti)
	allowedAsPV := [][2]hart.VariableCode{
		{0, 5}, {11, 14}, {16, 16}, {24, 29}, {44, 49}, {55, 58}, {60, 60}, {68, 73}, {88, 94}, {109, 125}, {128, 144},
	}
	for _, slot := range hart.DynamicNames {
		var want []profile.Choice
		for _, v := range p.Variables {
			if v.Code >= hart.CodePercent { // derived from the PV, and offered for no slot
				continue
			}
			if slot != "pv" || slices.ContainsFunc(allowedAsPV, func(r [2]hart.VariableCode) bool { return r[0] <= v.Code && v.Code <= r[1] }) {
				want = append(want, profile.Choice{Code: int64(v.Code), Name: v.Name})
			}
		}
		if slot != "pv" {
			want = append(want, profile.Choice{Code: 250, Name: "not_used"})
		}
		got := p.Parameter("assignment." + slot).Choices
		Equal(t, "choices of "+slot, len(got), len(want))
		for _, choice := range want {
			Equal(t, fmt.Sprint(slot, " takes ", choice), slices.Contains(got, choice), true)
		}
	}
}

func TestStratosMultiDiagnostics(t *testing.T) {
	p := &pins{Profile: load(t, stratosMulti), t: t}
	// Each byte's messages from bit 0 on. A dash is a bit that is not used.
	table := map[int]string{
		0:  "F009:F F202:F F201:F F230:F F200:F F203:F F212:M",
		1:  "F190:M F215:M F211:M F226:M",
		2:  "B074:F B079:F B084:F B089:F B070:S B075:S B080:S B085:S",
		4:  "F029_sensor1:F F030_sensor1:F F036_sensor1:F C121_sensor1:F - F029_sensor2:F F030_sensor2:F F036_sensor2:F",
		5:  "C121_sensor2:F - F029_sensor3:F F030_sensor3:F F036_sensor3:F C121_sensor3:F",
		10: "sv_current_saturated:S tv_current_saturated:S qv_current_saturated:S",
		13: "sv_current_fixed:C tv_current_fixed:C qv_current_fixed:C",
	}
	for at, sensor := range map[int]string{14: "_sensor1:", 16: "_sensor2:", 18: "_sensor3:"} {
		table[at] = strings.ReplaceAll("F008:F F240:C C122:F C123:M C124:M C110:M C111:M D112:M", ":", sensor)
		table[at+1] = strings.ReplaceAll("P073:M P090:M - D080:S D081:F C045:S", ":", sensor)
	}
	for at := range hart.MaxStatusBytes {
		messages := strings.Fields(table[at])
		for bit := range 8 {
			var want []string
			if bit < len(messages) && messages[bit] != "-" {
				want = messages[bit : bit+1]
			}
			p.diagnoses(fmt.Sprintf("%s%02X", strings.Repeat("00", at), 1<<bit), want...)
		}
	}
	Equal(t, "length of the simulated status", len(p.Simulation.Status), 22)
	p.diagnoses(fmt.Sprintf("%X", p.Simulation.Status))
}
