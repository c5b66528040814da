package suggest

import (
	"fmt"
	"strings"
	"testing"
)

func TestTheEndOfARefusal(t *testing.T) {
	few := []string{"off", "on"}
	many := []string{"out1.filter_time", "pv_damping"}
	for i := range 20 {
		many = append(many, fmt.Sprint("AT-", 100+i))
	}
	for _, c := range []struct{ got, want string }{
		{Among("of", few), `; did you mean "off"?`},
		{Among("perhaps", few), "; use one of off, on"},
		{Among("filter", many), `; did you mean "out1.filter_time"?`},
		{Nearest("at 1O1", many), `; did you mean "AT-101" or "AT-111"?`},
		{Nearest("AT-10", many), `; did you mean "AT-100" or "AT-101" or "AT-102" or "AT-103"?`},
		{Nearest("compressor", many), ""},
		{Choices("damping", many, strings.Clone), `; did you mean "pv_damping"?`},
		{Choices("whatever", many, strings.Clone), "; use one of " + strings.Join(many[:16], ", ") + " and 6 more"},
	} {
		if c.got != c.want {
			t.Errorf("got %q, want %q", c.got, c.want)
		}
	}
}
