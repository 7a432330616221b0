// LTE cells in ns-3, each UE sending 200-byte packets uplink at a constant rate.
// benchmarks/ns3.py writes the cells and UEs to standard input, and then spans of air time. After
// each it prints the CPU seconds since all UEs had attached, and the share of the offered bits that
// have arrived since then.

#include <ctime>
#include <iostream>

#include "ns3/applications-module.h"
#include "ns3/core-module.h"
#include "ns3/internet-module.h"
#include "ns3/lte-module.h"
#include "ns3/mobility-module.h"

using namespace ns3;

int main() {
  unsigned cells, rbs, count;
  std::cin >> cells >> rbs >> count;
  const double attachedS = 0.5;
  const unsigned packetBytes = 200, headerBytes = 28, port = 9000;

  Config::SetDefault("ns3::LteEnbRrc::SrsPeriodicity", UintegerValue(count > 30 * cells ? 160 : 40));
  auto lte = CreateObject<LteHelper>();
  auto core = CreateObject<PointToPointEpcHelper>();
  lte->SetEpcHelper(core);
  lte->SetEnbDeviceAttribute("UlBandwidth", UintegerValue(rbs));
  lte->SetEnbDeviceAttribute("DlBandwidth", UintegerValue(rbs));

  NodeContainer sites(cells), ues(count);
  MobilityHelper mobility;
  mobility.Install(sites);
  mobility.SetMobilityModel("ns3::ConstantVelocityMobilityModel");
  mobility.Install(ues);
  for (unsigned cell = 0; cell < cells; ++cell) {
    double x, y;
    std::cin >> x >> y;
    sites.Get(cell)->GetObject<MobilityModel>()->SetPosition({x, y, 10});
  }
  auto siteDevices = lte->InstallEnbDevice(sites);
  auto ueDevices = lte->InstallUeDevice(ues);
  InternetStackHelper().Install(ues);
  core->AssignUeIpv4Address(ueDevices);

  // The gateway itself receives, so that no wired link adds to the work.
  auto gateway = core->GetUeDefaultGatewayAddress();
  PacketSinkHelper sinks("ns3::UdpSocketFactory", InetSocketAddress(Ipv4Address::GetAny(), port));
  auto sink = DynamicCast<PacketSink>(sinks.Install(core->GetPgwNode()).Get(0));
  double offeredBps = 0;
  for (unsigned ue = 0; ue < count; ++ue) {
    unsigned cell;
    double x, y, kbps;
    std::cin >> cell >> x >> y >> kbps;
    auto node = ues.Get(ue);
    auto motion = node->GetObject<ConstantVelocityMobilityModel>();
    motion->SetPosition({x, y, 1.5});
    motion->SetVelocity({3 / 3.6, 0, 0});
    Ipv4StaticRoutingHelper().GetStaticRouting(node->GetObject<Ipv4>())->SetDefaultRoute(gateway, 1);
    lte->Attach(ueDevices.Get(ue), siteDevices.Get(cell));
    UdpClientHelper client(gateway, port);
    client.SetAttribute("PacketSize", UintegerValue(packetBytes - headerBytes));
    client.SetAttribute("Interval", TimeValue(Seconds(8 * packetBytes / (1000 * kbps))));
    client.SetAttribute("MaxPackets", UintegerValue(1000000));
    client.Install(node).Start(Seconds(attachedS - 0.1));
    offeredBps += 1000 * kbps;
  }

  Simulator::Stop(Seconds(attachedS));
  Simulator::Run();
  const auto bytesBefore = sink->GetTotalRx();
  const auto began = std::clock();
  for (double spanS, airS = 0; std::cin >> spanS;) {
    Simulator::Stop(Seconds(spanS));
    Simulator::Run();
    airS += spanS;
    const double cpuS = double(std::clock() - began) / CLOCKS_PER_SEC;
    const double packets = double(sink->GetTotalRx() - bytesBefore) / (packetBytes - headerBytes);
    std::cout << cpuS << " " << 8 * packetBytes * packets / airS / offeredBps << std::endl;
  }
  Simulator::Destroy();
}
