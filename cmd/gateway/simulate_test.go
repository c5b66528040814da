package main

import (
	"fmt"
	"testing"

	"github.com/alecthomas/kong"

	. "github.com/hartgate/hartgate/internal/lib/testkit"
)

func TestSimulateGivesOtherIDsAndTags(t *testing.T) {
	for want, args := range map[string][]string{
		"[fb07000201 PT-001 fb07000202 PT-002]": {"--devices", "2"},
		"[fb07005100 PT-203 fb07005101 PT-204]": {"--devices", "2", "--first-serial", "0x5000", "--first-tag", "201"},
		"[61ce000107 AT-008]":                   {"--model", "memotrans-mt201", "--first-serial", "7", "--first-tag", "7"},
	} {
		var s simulateCommand
		_, err := kong.Must(&s).Parse(args)
		Must(t, err)
		models, err := s.models()
		Must(t, err)
		devices, err := s.devicesOf(2, models)
		Must(t, err)
		var names []string
		for _, d := range devices {
			names = append(names, d.Identity.ID.String(), d.Tag())
		}
		Equal(t, "the second loop", fmt.Sprint(names), want)
	}
	_, err := command(t, "simulate", "--first-serial", "0xFFFFFE")
	Fails(t, err, "would be 0x1000002")
	_, err = command(t, "simulate", "--first-tag", "99999")
	Fails(t, err, "would be 100003")
}
