package profile_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/hartgate/hartgate/internal/devices/profile"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
)

func TestWhatAValueDependsOn(t *testing.T) {
	for _, c := range []struct{ model, name, want string }{
		{"standard", "pv_upper_range", "assignment.pv"},
		{"memotrans-mt201", "pv_lower_range", "assignment.pv"},
		{"memotrans-mt201", "calibration_setup.ph.buffer_2", "calibration_setup.ph.buffer_manufacturer"},
		{"stratos-multi-e401", "variable_info.tv.unit", "assignment.tv"},
		{"stratos-pro-a211-ph", "sensor.manual_temperature", "sensor.temperature_unit"},
		{"stratos-pro-a211-ph", "parameter_set.active", "parameter_set.mode"},
		{"stratos-pro-a211-ph", "out2.b.end", "out2.b.channel sensor.temperature_unit/temperature out2.b.unit"},
		{"stratos-pro-a411-ph", "controller.b.dead_band", "controller.b.channel sensor.temperature_unit/temperature"},
		{"stratos-pro-a201-condi", "out1.a.log_end", "sensor.measuring_mode/conductivity sensor.measuring_range/conductivity"},
		{
			"stratos-pro-a401-condi", "limit2.a.level",
			"limit2.a.channel sensor.temperature_unit/temperature sensor.measuring_mode/conductivity sensor.measuring_range/conductivity",
		},
	} {
		var causes []string
		for _, d := range load(t, c.model).Parameter(c.name).Dependencies {
			cause := d.On.Name
			if d.While != nil {
				cause += "/" + d.While.Is.String()
			}
			causes = append(causes, cause)
		}
		Equal(t, c.model+" "+c.name, strings.Join(causes, " "), c.want)
	}
}

func TestWhatIsCriticalAndWhatIsLeftToAPerson(t *testing.T) {
	for model, want := range map[string]string{
		"memotrans-mt201":        "78 critical, 153 by hand",
		"stratos-multi-e401":     "0 critical, 8 by hand",
		"stratos-pro-a411-ph":    "3 critical, 0 by hand",
		"stratos-pro-a401-condi": "2 critical, 0 by hand",
	} {
		var critical, byHand int
		for _, p := range load(t, model).Parameters {
			if p.Critical {
				critical++
			}
			if p.IsSetting() && !p.IsRestored() {
				byHand++
			}
		}
		Equal(t, model, fmt.Sprintf("%d critical, %d by hand", critical, byHand), want)
	}
	Equal(t, "the CondI's cell factor", load(t, "stratos-pro-a201-condi").Parameter("sensor.cell_factor").Critical, true)
	factor := load(t, "memotrans-mt201").Parameter("sensor.conductivity.installation_factor")
	Equal(t, "the installation factor is restored by an admin", factor.IsRestored() && factor.Role == profile.Admin, true)
}

func TestAnMT201OfRevision3HasItsVariablesAndUnits(t *testing.T) {
	p := pin(t, "memotrans-mt201-rev3")
	p.names(3, 85, 170, "glass_impedance MΩ")
	p.names(10, 0, 242, "resistivity MΩ·cm")
	p.writes("08 000000 20", values{"variable.temperature.unit": "°F"}, 53, "08 21")
}
