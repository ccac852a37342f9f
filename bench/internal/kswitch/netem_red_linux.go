package kswitch

import (
	"bytes"
	"encoding/binary"
	"errors"
	"math"
	"slices"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// The netlink library does not know red. These values are from linux/pkt_sched.h.
const (
	tcaREDParms, tcaREDStab, tcaREDFlags = 1, 2, 4
	tcREDECN, tcREDNoDrop                = 1, 8
	redStabSize                          = 256
	redMarkedOffset                      = 12 // in tc_red_xstats
)

// addRED marks as DCTCP expects: every packet above the threshold, by the backlog of the moment.
// It drops nothing, not even a packet that cannot be marked, and so agrees with [HTB].
func addRED(at netlink.QdiscAttrs, config Config) error {
	threshold := uint32(math.MaxInt32)
	if config.ECN {
		threshold = uint32(config.MarkAbove) + 1
	}
	// The last word of tc_red_qopt holds Wlog, whose 0 turns averaging off.
	parms := words(uint32(config.Buffer), threshold, threshold, 0)
	const flags, forgetWhenIdle = tcREDECN | tcREDNoDrop, 31
	options := nl.NewRtAttr(nl.TCA_OPTIONS, nil)
	options.AddRtAttr(tcaREDParms, parms)
	options.AddRtAttr(tcaREDStab, bytes.Repeat([]byte{forgetWhenIdle}, redStabSize))
	options.AddRtAttr(tcaREDFlags, words(flags, flags))
	if err := addRawQdisc(at, "red", options); err != nil {
		return err
	}
	// An old kernel ignores the flags, and would drop where it should mark.
	kept, err := redAttribute(at.LinkIndex, nl.TCA_OPTIONS)
	if err != nil {
		return err
	}
	if _, err := attribute(kept, tcaREDFlags); err != nil {
		return errors.New("its nodrop mode came with Linux 5.7")
	}
	return nil
}

func redMarks(link int) (uint64, error) {
	stats, err := redAttribute(link, nl.TCA_XSTATS)
	if err != nil {
		return 0, err
	}
	var marked uint32
	_, err = binary.Decode(stats[min(redMarkedOffset, len(stats)):], binary.NativeEndian, &marked)
	return uint64(marked), err
}

func redAttribute(link int, kind uint16) ([]byte, error) {
	request := nl.NewNetlinkRequest(unix.RTM_GETQDISC, unix.NLM_F_DUMP)
	request.AddData(&nl.TcMsg{Ifindex: int32(link)})
	messages, err := request.Execute(unix.NETLINK_ROUTE, unix.RTM_NEWQDISC)
	if err != nil {
		return nil, err
	}
	i := slices.IndexFunc(messages, func(message []byte) bool {
		header := nl.DeserializeTcMsg(message)
		return int(header.Ifindex) == link && header.Handle == netlink.MakeHandle(redMajor, 0)
	})
	if i < 0 {
		return nil, errors.New("the kernel lists no red qdisc")
	}
	return attribute(messages[i][nl.SizeofTcMsg:], kind)
}

func attribute(list []byte, kind uint16) ([]byte, error) {
	attributes, err := nl.ParseRouteAttr(list)
	if err != nil {
		return nil, err
	}
	for _, a := range attributes {
		if a.Attr.Type&nl.NLA_TYPE_MASK == kind {
			return a.Value, nil
		}
	}
	return nil, errors.New("the kernel left out a netlink attribute")
}
