package loop_test

import (
	"testing"

	"github.com/hartgate/hartgate/internal/lib/testkit"
)

func TestMain(m *testing.M) { testkit.Main(m) }
