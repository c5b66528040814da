package match_test

import (
	"testing"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/devices/match"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
)

func TestASearchForgivesCaseHyphensAndOrder(t *testing.T) {
	analyser := &pb.Device{
		Id: "61ce000101", Tag: "AT-101", Description: "SETUP HOLD", Manufacturer: "Knick", Model: "MemoTrans MT201", Loop: "reactor",
		FormerTags: []*pb.FormerTag{{Tag: "QT-7"}},
	}
	for text, want := range map[string]struct{ isFound, isName bool }{
		"":              {true, false},
		"at101":         {true, true},
		"At 101":        {true, true},
		"at_101":        {true, true},
		"61CE000101":    {true, true},
		"at-10":         {true, false},
		"mt-201 knick":  {true, false},
		"qt7":           {true, false},
		"-":             {true, false},
		"/":             {false, false},
		"ph":            {false, false}, // not across the gap in "SETUP HOLD"
		"knick stratos": {false, false},
	} {
		search := match.NewSearch(text)
		Equal(t, text+" finds it", search.Finds(analyser), want.isFound)
		Equal(t, text+" is its name", search.IsNameOf(analyser), want.isName)
	}
}
