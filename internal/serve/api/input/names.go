package input

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"sync"

	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/reflect/protoregistry"

	"github.com/hartgate/hartgate/internal/lib/suggest"
)

// This file deals with names that a request's message does not have.

// synonyms are the names that other programs, or other routes of this one, have for a field.
var synonyms = map[string][]string{
	"startTime": {"from", "start", "since"}, "endTime": {"to", "end", "until"}, "atTime": {"at", "time"},
	"pageSize": {"limit", "count"}, "device": {"deviceId", "id", "tag"}, "deviceId": {"device", "id", "tag"},
	"id": {"device", "deviceId", "tag"}, "search": {"q", "query", "tag"},
	"validateOnly": {"dryRun", "dry", "preview", "validate", "check", "test", "simulate"},
}

// fieldNames lists the fields that are not in the path.
func (f *form) fieldNames() (known []string) {
	fields := f.message.Descriptor().Fields()
	for i := range fields.Len() {
		if field := fields.Get(i); !f.isInPath(field) {
			known = append(known, field.JSONName())
		}
	}
	return known
}

// unknownField is the error for a name that the message lacks.
func (f *form) unknownField(name string) error {
	known := f.fieldNames()
	if known == nil {
		return fmt.Errorf("%.100q is not a field of this request, which has none in its query", name)
	}
	meant := cmp.Or(f.fieldForSynonym(name), name)
	owner := "this request"
	if isBackup(f.message.Descriptor()) {
		owner = "a backup"
	}
	return fmt.Errorf("%.100q is not a field of %s%s", name, owner, suggest.Among(meant, known))
}

// fieldForSynonym returns the field that other programs call by a name, or "" if the message has none.
func (f *form) fieldForSynonym(name string) string {
	isName := func(synonym string) bool { return suggest.Fold(synonym) == suggest.Fold(name) }
	for _, field := range f.fieldNames() {
		if slices.ContainsFunc(synonyms[field], isName) {
			return field
		}
	}
	return ""
}

// cacheBusters are names that clients add to defeat a cache, and that could be mistaken for a field.
var cacheBusters = []string{"t", "ts", "v", "ver", "version", "time", "date", "now", "rev", "seed", "source"}

// apiNames has the folded name of every field of the API, in requests and in answers, and a few words that ask for an order or a filter.
var apiNames = sync.OnceValue(func() map[string]bool {
	names := map[string]bool{"filter": true, "sort": true, "order": true, "orderby": true, "page": true, "offset": true}
	protoregistry.GlobalFiles.RangeFilesByPackage("hartgate.v1", func(file protoreflect.FileDescriptor) bool {
		for m := range file.Messages().Len() {
			fields := file.Messages().Get(m).Fields()
			for i := range fields.Len() {
				names[suggest.Fold(fields.Get(i).TextName())] = true
			}
		}
		return true
	})
	return names
})

// isForTheAPI reports whether a name in a query is a field, or looks like an attempt at one. To ignore such
// a name would answer another question than the one that was asked. Any other name is for a cache or a proxy.
func (f *form) isForTheAPI(name string) bool {
	outer, _, _ := strings.Cut(name, ".")
	outer, _, _ = strings.Cut(outer, "[")
	switch {
	case strings.HasPrefix(name, "_"):
		return false
	case f.field(outer) != nil, f.fieldForSynonym(outer) != "":
		return true
	case slices.Contains(cacheBusters, strings.ToLower(outer)):
		return false
	}
	return apiNames()[suggest.Fold(outer)] || suggest.Nearest(outer, f.fieldNames()) != ""
}
