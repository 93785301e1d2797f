//! The XMI of Enterprise Architect, Visual Paradigm and MagicDraw.

use super::{assert_warns, edges, entry};
use crate::support::*;

pub const ENTERPRISE_ARCHITECT: &str = r#"<?xml version="1.0" encoding="windows-1252"?>
<xmi:XMI xmlns:uml="urn:uml" xmlns:xmi="urn:xmi">
<uml:Model xmi:type="uml:Model" name="EA_Model">
<packagedElement xmi:type="uml:Package" xmi:id="P" name="Shop">
 <packagedElement xmi:type="uml:Activity" xmi:id="X" name="EA_Activity1">
  <node xmi:type="uml:InitialNode" xmi:id="s"/>
  <node xmi:type="uml:ForkNode" xmi:id="f"/>
  <node xmi:type="uml:Action" xmi:id="a" name="Pack"><input xmi:type="uml:InputPin" xmi:id="p" name="box"/></node>
  <node xmi:type="uml:ForkNode" xmi:id="j"/>
  <node xmi:type="uml:Action" xmi:id="z" name="Ship"><input xmi:type="uml:InputPin" xmi:id="q" name="box"/></node>
  <group xmi:type="uml:ActivityPartition" xmi:id="l" name="Depot"><node xmi:idref="a"/><node xmi:idref="b"/></group>
  <edge xmi:type="uml:ControlFlow" xmi:id="e1" source="s" target="f"/>
  <edge xmi:type="uml:ControlFlow" xmi:id="e2" source="f" target="a"/>
  <edge xmi:type="uml:ControlFlow" xmi:id="e3" source="f" target="b"/>
  <edge xmi:type="uml:ControlFlow" xmi:id="e4" source="a" target="j"/>
  <edge xmi:type="uml:ControlFlow" xmi:id="e5" source="j" target="z"/>
  <edge xmi:type="uml:ObjectFlow" xmi:id="e6" source="p" target="q"/>
  <node xmi:type="uml:InitialNode" xmi:id="s2"/>
  <node xmi:type="uml:Action" xmi:id="r" name="Inspect"/>
  <node xmi:type="uml:Action" xmi:id="t" name="Discard"/>
  <group xmi:type="uml:InterruptibleActivityRegion" xmi:id="g" name="Open"><node xmi:idref="r"/></group>
  <edge xmi:type="uml:ControlFlow" xmi:id="e7" source="s2" target="r"/>
  <edge xmi:type="uml:ControlFlow" xmi:id="e8" source="r" target="t"/>
 </packagedElement>
 <packagedElement xmi:type="uml:Activity" xmi:id="b" name="Bill"/>
 <edge xmi:type="uml:ControlFlow" xmi:id="e9" source="b" target="j"/>
</packagedElement>
</uml:Model>
<xmi:Extension extender="Enterprise Architect">
 <elements><element xmi:idref="b" xmi:type="uml:Activity" name="Bill"/></elements>
 <connectors><connector xmi:idref="e8"><properties ea_type="InterruptFlow"/></connector></connectors>
 <diagrams>
  <diagram xmi:id="D1"><properties name="Orders" type="Activity"/><elements>
   <element subject="s"/><element subject="f"/><element subject="a"/><element subject="b"/>
   <element subject="j"/><element subject="z"/><element subject="e1"/>
  </elements></diagram>
  <diagram xmi:id="D2"><properties name="Returns" type="Activity"/><elements>
   <element subject="s2"/><element subject="r"/><element subject="t"/>
  </elements></diagram>
 </diagrams>
</xmi:Extension>
</xmi:XMI>
"#;

pub const VISUAL_PARADIGM: &str = r#"<xmi:XMI xmlns:uml="urn:uml" xmlns:xmi="urn:xmi">
<uml:Model name="Project">
 <ownedMember xmi:type="uml:Model" xmi:id="m" name="Loans">
  <ownedMember xmi:type="uml:Pseudostate" xmi:id="s" kind="initial" name=""/>
  <ownedMember xmi:type="uml:Pseudostate" xmi:id="d" kind="junction" name="Sound?">
   <xmi:Extension><decisionNode/></xmi:Extension>
  </ownedMember>
  <ownedMember xmi:type="activitySwimlane2" xmi:id="w" name="Swimlane">
   <ownedMember xmi:type="uml:ActivityPartition" xmi:id="l" name="Clerk"><containedNode xmi:idref="a"/></ownedMember>
   <ownedMember xmi:type="uml:CallBehaviorAction" xmi:id="a" name="Pay out"/>
  </ownedMember>
  <ownedMember xmi:type="uml:AcceptEventAction" xmi:id="t" name="Pause">
   <trigger xmi:type="uml:AnyReceiveEvent" xmi:id="r"><xmi:Extension>
    <eventType xmi:type="uml:TimeEvent" xmi:id="v"><when xmi:type="uml:TimeExpression" body="3 days"/></eventType>
   </xmi:Extension></trigger>
  </ownedMember>
  <ownedMember xmi:type="uml:Pseudostate" xmi:id="x" kind="final" name=""><xmi:Extension><flowFinalNode/></xmi:Extension></ownedMember>
  <ownedMember xmi:type="uml:Pseudostate" xmi:id="z" kind="final" name=""><xmi:Extension><activityFinalNode/></xmi:Extension></ownedMember>
 </ownedMember>
 <ownedMember xmi:type="uml:Activity" xmi:id="activity_id">
  <edge xmi:type="uml:ControlFlow" xmi:id="e1" source="s" target="d"/>
  <edge xmi:type="uml:ControlFlow" xmi:id="e2" source="d" target="t"><guard xmi:type="uml:OpaqueExpression" body="yes"/></edge>
  <edge xmi:type="uml:ControlFlow" xmi:id="e3" source="d" target="x" name="no"/>
  <edge xmi:type="uml:ControlFlow" xmi:id="e4" source="t" target="a"/>
  <edge xmi:type="uml:ControlFlow" xmi:id="e5" source="a" target="z"/>
 </ownedMember>
</uml:Model>
</xmi:XMI>
"#;

pub const MAGICDRAW: &str = r#"<?xml version='1.0' encoding='UTF-8'?>
<xmi:XMI xmlns:uml='urn:uml' xmlns:xmi='urn:xmi'>
<uml:Model xmi:id='m' name='Data'>
 <packagedElement xmi:type='uml:Activity' xmi:id='A' name='Heat'>
  <node xmi:type='uml:CallBehaviorAction' xmi:id='a' name='Messen'/>
  <node xmi:type='uml:CallBehaviorAction' xmi:id='b'><behavior href='local:/shared#B'/></node>
  <node xmi:type='uml:CallBehaviorAction' xmi:id='c' behavior='C'/>
  <edge xmi:type='uml:ControlFlow' xmi:id='e1' source='a' target='b'>
   <guard xmi:type='uml:OpaqueExpression' xmi:id='g1'><body>t &lt; 20°</body><language>English</language></guard>
  </edge>
  <edge xmi:type='uml:ControlFlow' xmi:id='e2' source='a' target='c'>
   <guard xmi:type='uml:OpaqueExpression' xmi:id='g2'><body>else</body></guard>
  </edge>
  <edge xmi:type='uml:ControlFlow' xmi:id='stale' source='k' target='c'/>
 </packagedElement>
 <packagedElement xmi:type='uml:Activity' xmi:id='C' name='Rest'>
  <ownedParameter xmi:id='p' name='time'/><node xmi:type='uml:ActivityParameterNode' xmi:id='n' parameter='p'/>
 </packagedElement>
</uml:Model>
<Profile:Activity xmi:id='applied' base_Activity='A'/>
</xmi:XMI>
"#;

pub const MAGICDRAW_SHARED: &str = r#"<?xml version='1.0' encoding='UTF-8'?>
<xmi:XMI xmlns:uml='urn:uml' xmlns:xmi='urn:xmi'><uml:Package xmi:id='shared'>
 <packagedElement xmi:type='uml:Activity' xmi:id='B' name='Burn'><node xmi:type='uml:OpaqueAction' xmi:id='k' name='Light'/></packagedElement>
</uml:Package></xmi:XMI>
"#;

#[test]
fn enterprise_architects_diagrams_are_activities() {
    let source = ENTERPRISE_ARCHITECT;
    let names: Vec<_> = model(source).activities().map(|it| it.name().to_owned()).collect();
    assert_eq!(names, ["Orders", "Returns"]);
    assert_eq!(
        edges(source),
        "start -> fork; fork -> Pack; fork -> Bill; Pack -> join_before_ship; Pack.box -> Ship.box; \
         Bill -> join_before_ship; join_before_ship -> Ship; \
         start -> Inspect; { from: Inspect, to: Discard, interrupts: Open }"
    );
    assert_eq!(entry(source, "Bill"), "{ task: Bill, lane: Depot }");
    assert_warns(source, "the pin `box`, whose edges make it an output");
}

#[test]
fn an_activity_with_steps_that_is_drawn_as_a_step_is_called() {
    let filled =
        r#"name="Bill"><node xmi:type="uml:Action" xmi:id="i" name="Print"/></packagedElement>"#;
    let source = ENTERPRISE_ARCHITECT.replacen(r#"name="Bill"/>"#, filled, 1);
    let walk = advm_on("run", source, &["--activity", "Orders", "--dry-run", "--json"]);
    assert_eq!(walk.actions(), ["Pack", "Bill", "Print", "Ship"]);
}

#[test]
fn visual_paradigms_pseudostates_in_a_package_are_an_activity() {
    let source = VISUAL_PARADIGM;
    assert_eq!(model(source).default_activity().unwrap().name(), "Loans");
    assert_eq!(
        edges(source),
        "start -> sound; sound -> Pause [yes]; sound -> end_after_sound [no]; Pause -> pay_out; pay_out -> done"
    );
    let nodes = ["Pause", "pay_out", "end_after_sound", "done"].map(|name| entry(source, name));
    assert_eq!(
        nodes,
        ["{ wait: 3d }", "{ task: pay_out, label: Pay out, lane: Clerk }", "flow_final", "final"]
    );
}
