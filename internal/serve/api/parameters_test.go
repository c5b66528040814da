package api

import (
	"slices"
	"strings"
	"testing"

	. "github.com/hartgate/hartgate/internal/lib/testkit"
)

func TestNamesComeInAnyCaseAndSeveralToAnItem(t *testing.T) {
	for _, c := range []struct {
		items []string
		want  string
	}{
		{nil, ""},
		{[]string{"", " , "}, ""},
		{[]string{"PV", "Tank.Height"}, "pv|tank.height"},
		{[]string{"sv,pv", "tv"}, "sv|pv|tv"},
		{[]string{" pv, sv tv,,"}, "pv|sv|tv"},
	} {
		names, err := namesIn(c.items)
		Must(t, err)
		Equal(t, strings.Join(c.items, " & "), strings.Join(names, "|"), c.want)
	}
}

func TestARequestListsAtMost2000NamesHoweverTheyArePacked(t *testing.T) {
	for _, pack := range []func(count int) []string{
		func(count int) []string { return slices.Repeat([]string{"pv"}, count) },
		func(count int) []string { return []string{strings.Repeat("pv,", count)} },
	} {
		_, err := namesIn(pack(2000))
		Must(t, err)
		_, err = namesIn(pack(2001))
		Fails(t, err, "at most 2000 names")
	}
}
