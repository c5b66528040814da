package demo_test

import (
	"testing"

	"github.com/hartgate/hartgate/internal/demo"
	. "github.com/hartgate/hartgate/internal/testkit"
)

// BenchmarkPast times what the past adds to the demo's start.
func BenchmarkPast(b *testing.B) {
	for b.Loop() {
		_, _, err := demo.Open(b.Context(), demo.Options{DataDir: b.TempDir(), Log: Log(b)})
		Must(b, err)
	}
}
