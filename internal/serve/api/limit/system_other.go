//go:build !linux && !darwin

package limit

import (
	"math"
	"net"
)

func openFileLimit() int64 { return math.MaxInt32 }

func limitUnsent(net.Conn) {}
