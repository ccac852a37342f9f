package kswitch

import (
	"encoding/binary"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

func addByteFIFO(at netlink.QdiscAttrs, limit int) error {
	return addRawQdisc(at, "bfifo", nl.NewRtAttr(nl.TCA_OPTIONS, words(uint32(limit))))
}

// addRawQdisc adds a qdisc that the netlink library does not know.
func addRawQdisc(at netlink.QdiscAttrs, kind string, options *nl.RtAttr) error {
	request := nl.NewNetlinkRequest(unix.RTM_NEWQDISC, unix.NLM_F_CREATE|unix.NLM_F_EXCL|unix.NLM_F_ACK)
	request.AddData(&nl.TcMsg{Ifindex: int32(at.LinkIndex), Handle: at.Handle, Parent: at.Parent})
	request.AddData(nl.NewRtAttr(nl.TCA_KIND, nl.ZeroTerminated(kind)))
	request.AddData(options)
	_, err := request.Execute(unix.NETLINK_ROUTE, 0)
	return err
}

func words(values ...uint32) (encoded []byte) {
	for _, value := range values {
		encoded = binary.NativeEndian.AppendUint32(encoded, value)
	}
	return encoded
}
