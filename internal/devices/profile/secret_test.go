package profile_test

import (
	"strings"
	"testing"

	"github.com/hartgate/hartgate/internal/devices/profile"
)

func TestTheRefusalOfASecretSaysWhatTheFieldTakesAndDoesNotQuoteIt(t *testing.T) {
	const number, text = "a number from 0 to 65535", "a text in quotes"
	for name, c := range map[string]struct {
		kind  profile.Kind
		given profile.Value
		takes string
	}{
		"too large":          {profile.Unsigned, profile.Number(73519), number},
		"not whole":          {profile.Unsigned, profile.Number(7351.5), number},
		"no number":          {profile.Unsigned, profile.Text("x7351"), number},
		"letters after it":   {profile.Unsigned, profile.Text("7351 abc"), number},
		"a number for text":  {profile.Latin1, profile.Number(7351), text},
		"not in hexadecimal": {profile.Bytes, profile.Text("7351z"), text},
	} {
		p := profile.Parameter{Field: profile.Field{Kind: c.kind, Size: 2, UnitAt: -1, Secret: true}}
		v, _, err := p.Split(c.given)
		if err == nil {
			_, err = p.Check(v)
		}
		if err == nil || strings.Contains(err.Error(), "7351") || !strings.Contains(err.Error(), c.takes) {
			t.Errorf("%s: %v", name, err)
		}
	}
}
