package profile_test

import (
	"fmt"
	"testing"

	"github.com/hartgate/hartgate/internal/devices/profile"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
)

func TestAnArgumentsUnitMayBeALaterArgument(t *testing.T) {
	scales := []profile.Choice{{Code: 1, Name: "°C"}, {Code: 2, Name: "°F"}}
	action := &profile.Action{Template: make([]byte, 5), Arguments: []*profile.Field{
		{Name: "value", Kind: profile.Float, Size: 4, UnitAt: 4, UnitChoices: scales},
		{Name: "unit", At: 4, Size: 1, UnitAt: -1, Choices: scales},
	}}
	request, sent, err := action.Request(map[string]profile.Value{"value": profile.Text("10 degF"), "unit": profile.Text("F")})
	Must(t, err)
	Equal(t, "the data", fmt.Sprintf("% X", request.Data), "41 20 00 00 02")
	Equal(t, "what is recorded", fmt.Sprint(sent), "map[unit:°F value:10]")
	_, _, err = action.Request(map[string]profile.Value{"value": profile.Text("10 degF"), "unit": profile.Text("degC")})
	Fails(t, err, `value: its unit is °C, not "degF"`)
}

func TestAUnitHasOneSymbolWhicheverVariableItIsFor(t *testing.T) {
	p := profile.Builtin().Named("memotrans-mt201").Parameter("pv_upper_range")
	for text, want := range map[string]string{"Mohm": "MΩ", "mohm": "mΩ", "ohm.m": "Ω·m", "code 244": "code 244", "furlong": "furlong"} {
		Equal(t, text, p.UnitSymbol(text), want)
	}
}

func TestBytesMayHaveSpacesBetweenThem(t *testing.T) {
	field := &profile.Field{Kind: profile.Bytes, Size: 3}
	held, err := field.Check(profile.Text("0A 1b ff"))
	Must(t, err)
	Equal(t, "the value", held.String(), "0a1bff")
}
