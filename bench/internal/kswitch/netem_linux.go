package kswitch

import (
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// A port's packets are first diverted through tbf, red, prio and a bfifo on an ifb device,
// and then leave through netem. Queues inside netem would not do: a packet that it reorders
// skips its child qdisc, and so the port's rate and priorities.
const (
	tbfMajor = iota + 1
	redMajor
	prioMajor
	netemMajor
	firstBandMajor
)

const (
	// tbfBurst lets a port make up for a late timer.
	tbfBurst = 500 * time.Microsecond
	// netemPackets is so many that netem drops only on purpose.
	netemPackets = 1 << 24
)

// Install implements [Discipline].
func (n Netem) Install(port Port) (Meter, error) {
	if err := port.Impairment.Check(); err != nil {
		return nil, err
	}
	queues, err := addIFB("q" + port.Name)
	if err != nil {
		return nil, lacks("the ifb device (CONFIG_IFB)", err)
	}
	if err := addQueues(queues, port.Config); err != nil {
		return nil, err
	}
	if err := addWire(port.Index, port.Impairment); err != nil {
		return nil, lacks("the netem qdisc (CONFIG_NET_SCH_NETEM)", err)
	}
	if err := divert(port.Index, queues); err != nil {
		return nil, lacks("clsact and the mirred action (CONFIG_NET_SCH_INGRESS, CONFIG_NET_ACT_MIRRED)", err)
	}
	return netemMeter{n, port, queues}, nil
}

func addIFB(name string) (index int, err error) {
	ifb := &netlink.Ifb{LinkAttrs: netlink.NewLinkAttrs()}
	ifb.Name = name
	if err := netlink.LinkAdd(ifb); err != nil {
		return 0, err
	}
	// This silences router solicitations. A kernel without IPv6 has no such file, and sends none.
	_ = os.WriteFile("/proc/sys/net/ipv6/conf/"+name+"/disable_ipv6", []byte("1"), 0)
	return ifb.Index, netlink.LinkSetUp(ifb)
}

func rootOf(link int, major uint16) netlink.QdiscAttrs {
	return netlink.QdiscAttrs{LinkIndex: link, Handle: netlink.MakeHandle(major, 0), Parent: netlink.HANDLE_ROOT}
}

// childOf places a qdisc in its parent's class, counted from 0.
func childOf(link int, parent uint16, class int, major uint16) netlink.QdiscAttrs {
	return netlink.QdiscAttrs{LinkIndex: link, Handle: netlink.MakeHandle(major, 0), Parent: netlink.MakeHandle(parent, uint16(class+1))}
}

func addQueues(link int, config Config) error {
	bytesPerSecond := config.Rate / 8
	burst := max(2*MaxFrame, bytesPerSecond*tbfBurst.Seconds())
	err := netlink.QdiscAdd(&netlink.Tbf{
		QdiscAttrs: rootOf(link, tbfMajor), Rate: uint64(bytesPerSecond), Limit: uint32(config.Buffer),
		Buffer: netlink.Xmittime(uint64(bytesPerSecond), uint32(burst)),
	})
	if err != nil {
		return lacks("the tbf qdisc (CONFIG_NET_SCH_TBF)", err)
	}
	if err := addRED(childOf(link, tbfMajor, 0, redMajor), config); err != nil {
		return lacks("the red qdisc (CONFIG_NET_SCH_RED)", err)
	}
	prio := &netlink.Prio{QdiscAttrs: childOf(link, redMajor, 0, prioMajor), Bands: uint8(len(DSCP))}
	for i := range prio.PriorityMap {
		prio.PriorityMap[i] = prio.Bands - 1 // for whatever no filter takes
	}
	if err := netlink.QdiscAdd(prio); err != nil {
		return lacks("the prio qdisc (CONFIG_NET_SCH_PRIO)", err)
	}
	for band, dscp := range DSCP {
		fifo := childOf(link, prioMajor, band, uint16(firstBandMajor+band))
		if err := addByteFIFO(fifo, config.Buffer); err != nil {
			return lacks("the bfifo qdisc (CONFIG_NET_SCH_FIFO)", err)
		}
		if config.OneQueue {
			continue
		}
		if err := addBandFilter(link, dscp, fifo.Parent); err != nil {
			return lacks("the u32 classifier (CONFIG_NET_CLS_U32)", err)
		}
	}
	return nil
}

func addBandFilter(link int, dscp uint8, class uint32) error {
	const dscpShift = 18 // in the first word of an IPv4 header
	return netlink.FilterAdd(&netlink.U32{
		FilterAttrs: netlink.FilterAttrs{LinkIndex: link, Parent: netlink.MakeHandle(prioMajor, 0), Priority: 1, Protocol: unix.ETH_P_IP},
		ClassId:     class,
		Sel: &netlink.TcU32Sel{
			Flags: netlink.TC_U32_TERMINAL,
			Keys:  []netlink.TcU32Key{{Mask: 63 << dscpShift, Val: uint32(dscp) << dscpShift}},
		},
	})
}

func addWire(link int, impairment Impairment) error {
	return netlink.QdiscAdd(netlink.NewNetem(rootOf(link, netemMajor), netlink.NetemQdiscAttrs{
		Latency: uint32(impairment.Delay.Microseconds()), Jitter: uint32(impairment.Jitter.Microseconds()),
		Loss: float32(100 * impairment.Loss), ReorderProb: float32(100 * impairment.Reorder), Limit: netemPackets,
	}))
}

// divert sends a link's packets through an ifb device, which hands them back to the link's own qdisc.
func divert(link, ifb int) error {
	hook := netlink.QdiscAttrs{LinkIndex: link, Handle: netlink.MakeHandle(0xffff, 0), Parent: netlink.HANDLE_CLSACT}
	if err := netlink.QdiscAdd(&netlink.Clsact{QdiscAttrs: hook}); err != nil {
		return err
	}
	return netlink.FilterAdd(&netlink.U32{ // with no selector, it matches everything
		FilterAttrs: netlink.FilterAttrs{LinkIndex: link, Parent: netlink.HANDLE_MIN_EGRESS, Priority: 1, Protocol: unix.ETH_P_IP},
		Actions:     []netlink.Action{netlink.NewMirredAction(ifb)},
	})
}

// netemMeter reads the qdiscs' own counters. They do not tell packet sizes, so it counts none as oversized.
type netemMeter struct {
	Netem
	port   Port
	queues int // the ifb device
}

func (netemMeter) Close() error { return nil }

func (m netemMeter) Read() (Counters, error) {
	queues, queuesErr := qdiscStatistics(m.queues)
	wire, wireErr := qdiscStatistics(m.port.Index)
	marked, markedErr := redMarks(m.queues)
	if err := errors.Join(queuesErr, wireErr, markedErr); err != nil {
		return Counters{}, fmt.Errorf("reading the qdiscs of %s: %w", m.port.Name, err)
	}
	counted := QdiscCounters{Marked: marked, Lost: uint64(wire[netemMajor].Queue.Drops)}
	var arrived uint64
	for band := range counted.Bands {
		fifo := queues[uint16(firstBandMajor+band)]
		counted.Bands[band] = uint64(fifo.Basic.Packets)
		counted.Overflows += uint64(fifo.Queue.Drops)
		arrived += uint64(fifo.Basic.Packets) + uint64(fifo.Queue.Drops) + uint64(fifo.Queue.Qlen)
	}
	if m.Observe != nil {
		m.Observe(m.port, counted)
	}
	return Counters{Packets: arrived, Marked: counted.Marked, Dropped: counted.Overflows + counted.Lost}, nil
}

// qdiscStatistics is keyed by the qdiscs' major numbers.
func qdiscStatistics(link int) (map[uint16]*netlink.QdiscStatistics, error) {
	qdiscs, err := netlink.QdiscList(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: link}})
	byMajor := map[uint16]*netlink.QdiscStatistics{}
	for _, qdisc := range qdiscs {
		major, _ := netlink.MajorMinor(qdisc.Attrs().Handle)
		byMajor[major] = qdisc.Attrs().Statistics
	}
	return byMajor, err
}
