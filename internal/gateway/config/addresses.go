package config

import (
	"slices"

	"github.com/hartgate/hartgate/internal/hart"
	"github.com/hartgate/hartgate/internal/lib/yamlfile"
)

func readAddresses(n yamlfile.Node) (addresses []hart.PollAddress) {
	if len(n.Items()) == 0 {
		n.Errorf("the list is empty; leave it out to search all addresses")
	}
	for _, item := range n.Items() {
		some, err := hart.ParseAddresses(item.Text())
		item.Check(err)
		addresses = append(addresses, some...)
	}
	slices.Sort(addresses)
	return slices.Compact(addresses)
}
