package demo_test

import (
	"testing"

	"github.com/hartgate/hartgate/internal/gateway/demo"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
)

// BenchmarkPast times what the past adds to the demo's start.
func BenchmarkPast(b *testing.B) {
	for b.Loop() {
		_, _, err := demo.Open(b.Context(), demo.Options{DataDir: b.TempDir(), Log: Log(b)})
		Must(b, err)
	}
}
