package store_test

import (
	"fmt"
	"testing"

	. "github.com/hartgate/hartgate/internal/lib/testkit"
	"github.com/hartgate/hartgate/internal/store"
)

// Stored trails depend on these bytes. They were worked out with Python's hashlib.
func TestAnEntrysHashCoversThePreviousHashItsNumberAndItsBody(t *testing.T) {
	first := store.AuditEntry{}.Next([]byte("one"))
	second := first.Next([]byte("two"))
	Equal(t, "the first entry", fmt.Sprintf("%d %x", first.Number, first.Hash), "1 a593b2dc5e87fb5a8529392a96f024d3bfeee012a36d33e0f979233959221752")
	Equal(t, "the second entry", fmt.Sprintf("%d %x", second.Number, second.Hash), "2 6134b095cd9f6c4a2b64a58ceb56220c568b0502fda77533ed0e362305067614")
	Must(t, second.Follows(first))
}

func TestABrokenChainSaysWhereAndHow(t *testing.T) {
	first := store.AuditEntry{}.Next([]byte("one"))
	second := first.Next([]byte("two"))
	third := second.Next([]byte("three"))
	for _, c := range []struct {
		name            string
		previous, entry store.AuditEntry
		want            string
	}{
		{"an edited body", first, store.AuditEntry{Number: 2, Body: []byte("2"), Hash: second.Hash}, "entry 2 does not fit the chain"},
		{"an edited body with a new hash", first.Next([]byte("2")), third, "entry 3 does not fit the chain"},
		{"a gap closed by renumbering", first, store.AuditEntry{Number: 2, Body: third.Body, Hash: third.Hash}, "entry 2 does not fit the chain"},
		{"a removed beginning", store.AuditEntry{}, third, "entries 1 to 2 have been removed"},
	} {
		t.Run(c.name, func(t *testing.T) { Fails(t, c.entry.Follows(c.previous), c.want) })
	}
}

func TestADamagedBodyNamesItsEntry(t *testing.T) {
	_, err := store.AuditEntry{Number: 7, Body: Hex("0a 05 61")}.Record()
	Fails(t, err, "entry 7 of the audit trail is damaged")
}
