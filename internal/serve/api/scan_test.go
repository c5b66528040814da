package api

import (
	"strings"
	"testing"

	"google.golang.org/protobuf/types/known/structpb"

	"github.com/hartgate/hartgate/internal/hart"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
)

func TestAddressesAreTakenAsPeopleWriteThem(t *testing.T) {
	for _, c := range []struct{ json, want, problem string }{
		{json: `null`},
		{json: `[]`},
		{json: `""`},
		{json: `0`, want: "0"},
		{json: `[40, 2, 1, 2]`, want: "1-2,40"},
		{json: `"0-15, 40"`, want: "0-15,40"},
		{json: `["3-5", 9]`, want: "3-5,9"},
		{json: `[64]`, problem: "use 0 to 63"},
		{json: `[3, -1]`, problem: `"-1" is not an address`},
		{json: `1.5`, problem: `"1.5" is not an address`},
		{json: `"9-3"`, problem: "runs backwards"},
		{json: `[[1]]`, problem: "give a list of numbers"},
		{json: `true`, problem: "give a list of numbers"},
		{json: `"` + strings.Repeat("0-63,", 300) + `"`, problem: "too long"},
	} {
		value := new(structpb.Value)
		Must(t, value.UnmarshalJSON([]byte(c.json)))
		addresses, err := addressesIn(value)
		if c.problem != "" {
			Fails(t, err, c.problem)
			continue
		}
		Must(t, err)
		Equal(t, c.json, hart.FormatAddresses(addresses), c.want)
	}
}
