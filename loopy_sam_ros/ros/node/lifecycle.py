"""The ROS 2 node: its lifecycle, its services and its report on /diagnostics."""

from __future__ import annotations

import traceback
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from functools import partial
from typing import Any

import rclpy.task
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from lifecycle_msgs.srv import ChangeState
from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.callback_groups import MutuallyExclusiveCallbackGroup
from rclpy.exceptions import ParameterException
from rclpy.lifecycle import LifecycleNode, TransitionCallbackReturn
from std_srvs.srv import Trigger

from loopy_sam_ros.errors import InputError
from loopy_sam_ros.ros import qos
from loopy_sam_ros.ros.inputs.subscriptions import PacedGroup
from loopy_sam_ros.ros.node.diagnostics import Diagnostics, Report
from loopy_sam_ros.ros.node.executor import LeanExecutor
from loopy_sam_ros.ros.node.parameters import declare_settings, is_unchanged, settings_in, typed
from loopy_sam_ros.ros.node.session import Session, steady_timer
from loopy_sam_ros.ros.node.slam_thread import Answer, SlamThread
from loopy_sam_ros.ros.params_files import unused_files
from loopy_sam_ros.ros.runtime import ros_context

DIAGNOSTICS_PERIOD = 1.0
STOP_LATENCY = 0.2  # the longest that Ctrl-C goes unnoticed, in seconds
SERVICES = {
    "save_map": SlamThread.save,
    "reset": SlamThread.reset,
    "pause": SlamThread.toggle_pause,
}


class LoopySamNode(LifecycleNode):
    def __init__(self) -> None:
        try:
            super().__init__("loopy_sam", automatically_declare_parameters_from_overrides=True)
        except ParameterException as error:
            raise InputError(" ".join(str(error).split())) from None
        self.config = declare_settings(self)
        self.inputs_group = PacedGroup()
        self._session: Session | None = None
        self._diagnostics: Diagnostics | None = None
        self._failure = ""  # of the last transition
        self._is_starting = False
        self._is_finalized = False
        self.add_on_set_parameters_callback(self._change_settings)
        # A group of their own lets timers and subscriptions run while a service awaits its turn.
        group = MutuallyExclusiveCallbackGroup()
        for name, command in SERVICES.items():
            self.create_service(Trigger, f"~/{name}", self._serve(command), callback_group=group)
        for service in self.services:
            if service.srv_type is ChangeState:
                service.callback = partial(_refuse_invalid_transition, service.callback)
        self._health = self.create_publisher(DiagnosticArray, "/diagnostics", qos.reliable(10))
        steady_timer(self, DIAGNOSTICS_PERIOD, self._publish_health)

    def declare_parameters(
        self, namespace: str, parameters: Sequence[tuple[Any, ...]], ignore_override: bool = False
    ) -> Any:
        """An empty list, such as `datum: []`, comes with no value, which needs dynamic typing."""
        for entry in parameters:
            if entry[1:2] == (None,) and isinstance(entry[-1], ParameterDescriptor):
                entry[-1].dynamic_typing = True
        return super().declare_parameters(namespace, parameters, ignore_override)

    def set_parameters_atomically(self, parameter_list: Sequence[Any]) -> Any:
        """What changes nothing always succeeds, so that `ros2 param load` takes a dump."""
        changes = [each for each in map(typed, parameter_list) if not is_unchanged(self, each)]
        return super().set_parameters_atomically(changes)

    def start(self) -> None:
        """Configure and activate. No manager is there to try again, so a failure is raised."""
        self._is_starting = True
        for trigger in (self.trigger_configure, self.trigger_activate):
            if trigger() != TransitionCallbackReturn.SUCCESS:
                raise InputError(self._failure)
        self._is_starting = False

    def close(self) -> None:
        """Save and let go of the map, in any state."""
        session, self._session, self._diagnostics = self._session, None, None
        if session is not None:
            session.close()

    def on_configure(self, _state: Any) -> Any:
        return self._transition(self._configure)

    def on_activate(self, _state: Any) -> Any:
        return self._transition(self._activate)

    def on_deactivate(self, _state: Any) -> Any:
        return self._transition(self._configured().deactivate)

    def on_cleanup(self, _state: Any) -> Any:
        saved, reason = self._configured().slam_thread.flush().result()
        if not saved:  # staying configured keeps the map for another try
            return self._refuse(reason)
        self._transition(self.close)
        return TransitionCallbackReturn.SUCCESS

    def on_shutdown(self, _state: Any) -> Any:
        self._is_finalized = True
        return self._transition(self.close)

    def on_error(self, _state: Any) -> Any:
        return self._transition(self.close)

    def _configure(self) -> None:
        self._session = Session(self, self.config, self.inputs_group)

    def _activate(self) -> None:
        self._configured().activate()
        self._diagnostics = Diagnostics(self, self._configured())

    def _configured(self) -> Session:
        if self._session is None:
            raise InputError("the node is not configured; use `ros2 lifecycle set`")
        return self._session

    def _transition(self, work: Callable[[], None]) -> Any:
        try:
            work()
        except (InputError, OSError) as error:
            return self._refuse(str(error))
        except Exception:  # noqa: BLE001 (rclpy would swallow it)
            self._refuse(traceback.format_exc())
            return TransitionCallbackReturn.ERROR
        self._failure = ""
        return TransitionCallbackReturn.SUCCESS

    def _refuse(self, reason: str) -> Any:
        self._failure = reason
        if not self._is_starting:
            self.get_logger().error(reason)
        return TransitionCallbackReturn.FAILURE

    def _change_settings(self, parameters: Sequence[Any]) -> SetParametersResult:
        changes = settings_in(parameters)
        if changes and self._session is not None:
            reason = "settings change only while the node is unconfigured; deactivate and clean up"
            return SetParametersResult(successful=False, reason=reason)
        try:
            self.config = self.config.updated(changes)
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)

    def _serve(self, command: Callable[[SlamThread], Future[Answer]]) -> Any:
        async def serve(_request: Any, response: Any) -> Any:
            if self._session is None or not (self._session.is_active or command is SlamThread.save):
                response.message = "the node is not active; use `ros2 lifecycle set`"
                return response
            self._session.inputs.drain()
            response.success, response.message = await self._bridge(
                command(self._session.slam_thread)
            )
            if response.success:
                self.get_logger().info(response.message)
            else:
                self.get_logger().error(response.message)
            return response

        return serve

    def _bridge(self, answer: Future[Answer]) -> Any:
        """The solver's answer as something that rclpy's executor can await."""
        executor = self.executor
        awaitable = rclpy.task.Future(executor=executor)

        def deliver(done: Future[Answer]) -> None:
            awaitable.set_result(done.result())
            executor.wake()

        answer.add_done_callback(deliver)
        return awaitable

    def _report(self) -> Report:
        if self._diagnostics is not None and self._configured().is_active:
            level, summary, values = self._diagnostics.report()
            self._configured().problem = "" if level == DiagnosticStatus.OK else summary
            return level, summary, values
        state = "inactive" if self._session else "unconfigured"
        state = "finalized" if self._is_finalized else state
        if fault := self._failure or (self._session and self._session.slam_thread.maps.fault):
            return DiagnosticStatus.ERROR, f"{state}: {fault}", {"state": state}
        return DiagnosticStatus.WARN, state, {"state": state}

    def _publish_health(self) -> None:
        level, summary, values = self._report()
        status = DiagnosticStatus(
            level=level,
            name=f"{self.get_fully_qualified_name().lstrip('/')}: mapping",
            message=summary,
            hardware_id="none",
            values=[KeyValue(key=key, value=str(value)) for key, value in values.items()],
        )
        message = DiagnosticArray(status=[status])
        message.header.stamp = self.get_clock().now().to_msg()
        self._health.publish(message)


def _refuse_invalid_transition(change_state: Any, request: Any, response: Any) -> Any:
    """rclpy raises on a transition id that the present state lacks, which would end the node."""
    try:
        return change_state(request, response)
    except RuntimeError:
        response.success = False
        return response


def run_node(arguments: Sequence[str], should_stop: Callable[[], bool]) -> None:
    with ros_context(arguments):
        node = LoopySamNode()
        executor = LeanExecutor(node.inputs_group, node.get_logger())
        executor.add_node(node)
        try:
            for text in unused_files(arguments, node.get_fully_qualified_name()):
                node.get_logger().warning(text)
            if node.config.autostart:
                node.start()
            while not should_stop():
                executor.spin_once(timeout_sec=STOP_LATENCY)
        finally:
            try:
                node.close()
            finally:
                executor.shutdown()
                node.destroy_node()
