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

func TestMemoTrans(t *testing.T) {
	p := pin(t, "memotrans-mt201")
	pinMemoTransVariables(p)
	pinMemoTransOutput(p)
	pinMemoTransDiagnostics(p)
	pinMemoTransStatusMap(p)
	pinMemoTransDevice(p)
	pinMemoTransTable(p)
}

func pinMemoTransVariables(p *pins) {
	p.names(0, 81, 59, "ph pH")
	p.names(1, 83, 36, "ph_voltage mV")
	p.names(2, 84, 170, "isfet_leakage_current nA")
	p.names(3, 85, 170, "glass_impedance MΩ")
	p.names(4, 85, 163, "reference_impedance kΩ")
	p.names(5, 83, 58, "orp V")
	p.names(6, 81, 57, "orp_percent %")
	p.names(7, 0, 247, "rh rH")
	p.names(8, 64, 32, "temperature °C")
	p.names(9, 87, 67, "conductivity µS/cm")
	p.names(10, 0, 242, "resistivity MΩ·cm")
	p.names(10, 0, 243, "resistivity Ω·m")
	p.names(11, 87, 66, "uncompensated_conductivity mS/cm")
	p.names(12, 64, 33, "conductivity_temperature °F")
	p.names(13, 65, 174, "oxygen_partial_pressure hPa")
	p.names(14, 81, 57, "oxygen_saturation %")
	p.names(15, 73, 170, "oxygen_in_liquid mg/L")
	p.names(15, 90, 169, "oxygen_in_liquid ppb")
	p.names(16, 88, 149, "oxygen_in_gas vol%")
	p.names(17, 84, 170, "oxygen_current nA")
	p.names(18, 70, 170, "oxygen_decay_time ms")
	p.names(18, 0, 171, "oxygen_decay_time µs")
	p.names(19, 64, 35, "oxygen_temperature K")
	p.names(244, 81, 57, "percent_of_range %")
	p.names(245, 84, 39, "loop_current mA")

	p.reads(50, "", "0D 13 0F 0E", values{
		"assignment.pv": "oxygen_partial_pressure", "assignment.sv": "oxygen_temperature",
		"assignment.tv": "oxygen_in_liquid", "assignment.qv": "oxygen_saturation",
	})
	p.writes("00 08 01 03", values{"assignment.pv": "rh", "assignment.qv": "orp"}, 51, "07 08 01 05")
	for _, v := range p.Variables {
		if v.Code >= hart.CodePercent {
			_, err := p.parameter("assignment.tv").Check(profile.Text(v.Name))
			Equal(p.t, v.Name+" is refused for a slot", err != nil, true)
			continue
		}
		p.writes("00 08 01 03", values{"assignment.tv": v.Name}, 51, fmt.Sprintf("00 08 %02X 03", uint8(v.Code)))
		Equal(p.t, "request for the unit of "+v.Name, string(p.parameter("variable."+v.Name+".unit").Block.Data), string([]byte{byte(v.Code)}))
	}

	const glass = "03 000000 AA 48435000 00000000 40000000 3F800000 55 00 00007D00 00"
	p.reads(54, "03", glass, values{
		"variable.glass_impedance.unit": "MΩ", "variable.glass_impedance.upper_limit": "200000 MΩ",
		"variable.glass_impedance.lower_limit": "0 MΩ", "variable.glass_impedance.damping": "2 s",
		"variable.glass_impedance.minimum_span": "1 MΩ", "variable.glass_impedance.classification": "85",
		"variable.glass_impedance.acquisition_period": "32000 1/32 ms",
	})
	p.writes(glass, values{"variable.glass_impedance.unit": "kΩ"}, 53, "03 A3")
	rest := strings.Repeat("00", 23)
	p.writes("0A 000000 F2"+rest, values{"variable.resistivity.unit": "Ω·m"}, 53, "0A F3")
	p.writes("0F 000000 92"+rest, values{"variable.oxygen_in_liquid.unit": "mg/L"}, 53, "0F AA")
	p.writes("12 000000 AB"+rest, values{"variable.oxygen_decay_time.unit": "ms"}, 53, "12 AA")
	// A variable of another kind of sensor.
	p.reads(54, "09", "09 000000 FA 7FA00000 7FA00000 00000000 7FA00000 00 FA 00000000 00", values{
		"variable.conductivity.unit": "", "variable.conductivity.upper_limit": "", "variable.conductivity.damping": "",
	})
}

func pinMemoTransOutput(p *pins) {
	const output = "00 00 3B 41600000 40000000 3F000000 FB FA 00"
	p.reads(15, "", output, values{
		"pv_alarm_selection": "high", "pv_transfer_function": "linear", "pv_upper_range": "14 pH",
		"pv_lower_range": "2 pH", "pv_damping": "0.5 s", "write_protect": "none",
	})
	p.writes(output, values{"pv_alarm_selection": "low"}, 100, "01")
	p.writes(output, values{"pv_upper_range": "10"}, 35, "3B 41200000 40000000")
	p.writes(output, values{"pv_damping": "2"}, 34, "40000000")
	p.writes("20 41C80000", values{"pv_unit": "K"}, 44, "23")
	p.acts("fixed_current", values{"current": "23"}, 40, "41B80000")
	p.acts("reset_current_trim", nil, 45, "00000000")
}

// memoTransBits is chapter 7.7 by byte of command 48, from bit 0 up. A star marks a configurable category.
var memoTransBits = map[int]string{
	0:  "F002 F004 F005 F010 F012 F013 F018 F022*",
	1:  "F061 F062 F100 F106 C107 M108* M109 F118*",
	2:  "M119 F120* M121 F122* M123* F124* M125* M126",
	3:  "M127 F128* M129* F130* M131 M132 F133 M134",
	4:  "S136 S141 S142 M154 F160 N164* S168 M178",
	5:  "M179 M180 M183 M184 M185 M186 M187 M189",
	14: "M191 M192 M193 M194 M195 M197 M198 M199",
	15: "F202 C215 C216 - F384 M373 M408 S460",
	16: "S461 M500 M501 M505 M507 M509 M511 M513",
	17: "M515 M517 M518 M520 M522 M532 M534 M535",
	18: "S550 S551 S552 S553 S554 S555 F722* M723*",
	19: "F724* M725* F740 S832* S841* S842* S843* F904",
	20: "S910 M914* M915* S942 S943 - C411 M987",
	21: "M734 M111 M102* M104* M105* F284 F285 S146*",
	22: "F770 F113",
}

func pinMemoTransDiagnostics(p *pins) {
	p.diagnoses(strings.Repeat("00", 25))
	p.diagnoses("02 10 00 00 20 80  0000000000000000  00 80 00 00 00 08 00 00 02 00 00",
		"F004:F", "C107:C", "N164:N", "M189:M", "S460:S", "S832:S", "F113:F")

	Equal(p.t, "number of diagnostics", len(p.Diagnostics), 112)
	for at, codes := range memoTransBits {
		for bit, code := range strings.Fields(codes) {
			code, configurable := strings.CutSuffix(code, "*")
			if code == "-" {
				continue
			}
			p.diagnoses(fmt.Sprintf("%s%02X", strings.Repeat("00", at), 1<<bit), code+":"+code[:1])

			name := strings.ToLower(code)
			category, current := p.parameter("status_map."+name), p.parameter("status_map.error_current."+name)
			found, _ := p.Diagnose(at, 1<<bit)
			Equal(p.t, code+" follows the map", found[0].CategoryFrom == category, configurable)
			for entry, mask := range map[*profile.Parameter]uint32{category: 0x0F, current: 0x08} {
				first, count := int(entry.Block.Data[0]), int(entry.Block.Data[1])
				offset := 8 + 8*at + bit - first
				if first%2 != 0 || count > 84 || offset < 0 || offset >= count || configurable && count != 2 {
					p.t.Errorf("%s is read with %d entries from %d", entry.Name, count, first)
				}
				Equal(p.t, "place of "+entry.Name, fmt.Sprint(entry.At, entry.Mask), fmt.Sprint(2+offset/2, mask<<(bit%2*4)))
				Equal(p.t, entry.Name+" can be written", entry.Write != nil, configurable)
			}
			if configurable {
				number := p.parameter("diagnostic." + name).Block.Data
				Equal(p.t, "number of "+code, fmt.Sprintf("%03d", int(number[0])<<8|int(number[1])), code[1:])
			}
		}
	}
}

func pinMemoTransStatusMap(p *pins) {
	p.reads(523, "1C 02", "1C 02 31", values{"status_map.m123": "maintenance_required", "status_map.f124": "failure"})
	p.reads(523, "2C 02", "2C 02 03", values{"status_map.n164": "none"})
	p.writes("1C 02 31", values{"status_map.m123": "function_check"}, 524, "1C 02 35")
	p.writes("0E 02 33", values{"status_map.f022": "out_of_specification"}, 524, "0E 02 43")
	p.writes("B6 02 43", values{"status_map.s146": "none"}, 524, "B6 02 03")
	p.reads(523, "08 30", "08 30 33333333 33331531 31311311 31311113 44140314 11111111", values{
		"status_map.f002": "failure", "status_map.c107": "function_check", "status_map.s136": "out_of_specification",
		"status_map.m154": "maintenance_required", "status_map.m189": "maintenance_required",
	})
	p.reads(523, "78 42", "78 42 11111111 53051341 14111111 11111111 44444413 13434434 14410415 11113143 33", values{
		"status_map.m191": "maintenance_required", "status_map.c215": "function_check",
		"status_map.s460": "out_of_specification", "status_map.c411": "function_check", "status_map.f113": "failure",
	})

	p.reads(148, "1C 02", "1C 02 B1", values{"status_map.error_current.m123": "off", "status_map.error_current.f124": "on"})
	p.reads(148, "08 30", "08 30 B3"+strings.Repeat("00", 23), values{"status_map.error_current.f002": "off", "status_map.error_current.f004": "on"})
	p.writes("1C 02 B1", values{"status_map.error_current.m123": "on"}, 149, "1C 02 B9")
	p.writes("1C 02 B1", values{"status_map.error_current.f124": "off"}, 149, "1C 02 31")

	p.reads(151, "0340", "0340 00 04", values{"diagnostic.s832": "out_of_specification"})
	p.writes("0340 00 04", values{"diagnostic.s832": "failure"}, 150, "0340 00 03")

	p.acts("reset_status_map", nil, 525, "")
	p.acts("status_simulation", values{"mode": "on"}, 526, "01")
	p.acts("simulate_status_bit", values{"index": "135", "value": "on"}, 527, "87 01")
}

func pinMemoTransDevice(p *pins) {
	const text16, text20 = "00 30313233343536373839414243444546", "00 30313233343536373839414243444546 4748494A"
	p.reads(226, "00", text16, values{"device.software_version": "0123456789ABCDEF"})
	p.reads(227, "00", text16, values{"device.serial_number": "0123456789ABCDEF"})
	p.reads(234, "00", text16, values{"device.enp_version": "0123456789ABCDEF"})
	p.reads(228, "00", text20, values{"device.extended_order_code": "0123456789ABCDEFGHIJ"})
	p.reads(233, "00", text20, values{"device.order_code": "0123456789ABCDEFGHIJ"})
	p.reads(231, "00", "00 08 01CC", values{"device.status": "out_of_specification", "device.top_diagnostic": "460"})
	p.reads(236, "", "41600000 40666666 000F 41580000 40800000 002D", values{
		"device.startup.minimum_voltage": "14 V", "device.startup.current": "3.6 mA", "device.startup.time_to_hart": "15 s",
		"device.startup.minimum_operating_voltage": "13.5 V", "device.startup.multidrop_current": "4 mA",
		"device.startup.time_to_values": "45 s",
	})
	p.reads(95, "", "0102 0101 0000", values{"statistics.requests": "258", "statistics.responses": "257"})
	p.reads(170, "", "00010001 00010000 00000003 00000004 00000005 00000006 00000007 00000008", values{
		"statistics.extended.requests": "65537", "statistics.extended.responses": "65536",
		"statistics.extended.parity_errors": "3", "statistics.extended.framing_errors": "4",
		"statistics.extended.overrun_errors": "5", "statistics.extended.overflow_errors": "6",
		"statistics.extended.checksum_errors": "7", "statistics.extended.busy_responses": "8",
	})
	p.reads(76, "", "09", values{"lock.locked": "yes", "lock.permanent": "no", "lock.by_primary": "no", "lock.all": "yes"})
	p.acts("lock", values{"mode": "all"}, 71, "03")
	p.acts("squawk", nil, 72, "02")
	p.acts("squawk", values{"mode": "off"}, 72, "00")
	p.acts("factory_reset", nil, 217, "02")
}

func TestMemoTransRestoresInOrderAndOnce(t *testing.T) {
	p := load(t, "memotrans-mt201")
	var order []hart.Command
	for _, block := range p.Blocks {
		for _, parameter := range block.Parameters {
			if parameter.Write != nil && parameter.Restore == profile.RestoreAlways {
				order = append(order, parameter.Write.Command)
			}
		}
	}
	// Assignment, units, range; and 149, which repeats the categories as read, before 524.
	known := []hart.Command{51, 53, 44, 35, 149, 524, 150}
	order = slices.DeleteFunc(order, func(c hart.Command) bool { return !slices.Contains(known, c) })
	Equal(t, "writes", fmt.Sprint(slices.Compact(order)), fmt.Sprint([]hart.Command{51, 53, 35, 149, 524}))
}

func TestMemoTransNamesWhatChangesTheRange(t *testing.T) {
	p := load(t, "memotrans-mt201")
	affects := func(cause string, blocks []*profile.Block, names ...string) {
		t.Helper()
		for _, name := range names {
			Equal(t, cause+" affects "+name, slices.Contains(blocks, p.Parameter(name).Block), true)
		}
	}
	for _, name := range []string{"assignment.pv", "variable.temperature.unit", "variable.conductivity.unit"} {
		affects(name, p.Parameter(name).Affects, "pv_unit", "pv_upper_range", "pv_lower_range")
	}
	affects("pv_unit", p.Parameter("pv_unit").Affects, "pv_upper_range", "pv_lower_range")
	affects("set_upper_range", p.Action("set_upper_range").Affects, "pv_upper_range")
	affects("set_lower_range", p.Action("set_lower_range").Affects, "pv_upper_range", "pv_lower_range")
}
