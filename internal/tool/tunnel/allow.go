package tunnel

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
)

// AllowList holds the networks that may connect. An empty one admits all.
type AllowList []netip.Prefix

// ParseAllowList reads networks and single addresses, with commas between them.
func ParseAllowList(text string) (list AllowList, err error) {
	for entry := range strings.SplitSeq(text, ",") {
		network, err := parseNetwork(strings.TrimSpace(entry))
		if err != nil {
			return nil, err
		}
		list = append(list, network)
	}
	return list, nil
}

func parseNetwork(text string) (netip.Prefix, error) {
	network, err := netip.ParsePrefix(text)
	if one, oneErr := netip.ParseAddr(text); oneErr == nil && one.Zone() == "" {
		network, err = netip.PrefixFrom(one, one.BitLen()), nil
	}
	switch {
	case err != nil:
		return network, fmt.Errorf("%q is not a network or an address: give one such as 10.0.0.0/8, fd00::/8 or 10.1.2.3", text)
	case network.Addr().Is4In6():
		return network, fmt.Errorf("%q would match nobody: write an IPv4 network in its own form, as in 10.0.0.0/8", text)
	case network != network.Masked():
		return network, fmt.Errorf("%q has bits set past its length: give %s for the network, or %s for one host", text, network.Masked(), network.Addr())
	}
	return network, nil
}

func (l AllowList) admits(peer netip.Addr) bool {
	return len(l) == 0 || slices.ContainsFunc(l, func(network netip.Prefix) bool { return network.Contains(peer) })
}
