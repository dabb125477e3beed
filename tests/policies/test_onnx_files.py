import dataclasses
import json
import math
import pickle
import subprocess
import sys
from pathlib import Path
from random import Random

import gymnasium
import numpy as np
import onnx
import pytest
from onnx import helper, numpy_helper

import wuuct
from tests.toys import Bandit
from wuuct import Planner, PolicyError, SearchConfig
from wuuct_policies import OnnxPolicy
from wuuct_policies.metadata import Metadata

SAMPLES = Path(__file__).parent / "samples"
PRIOR = [0.1, 0.2, 0.7]
LOGITS = [math.log(p) + 3 for p in PRIOR]


class Seen(Bandit):
    def __init__(self, observation=(1.0, 0.0), legal=(0, 1, 2)):
        super().__init__((0, 0, 0))
        self.observation, self.legal = np.asarray(observation), legal

    def legal_actions(self):
        return () if self.over else self.legal

    def all_actions(self):
        return range(3)

    def observe(self):
        return self.observation


@pytest.fixture
def model(tmp_path):
    """Writes a linear model. An output given as a vector is the answer to the input (1, 0)."""

    def write(outputs, shape=("batch", 2), dtype="float32", metadata=None, **save_options):
        nodes = [
            helper.make_node("Cast", ["x"], ["floats"], to=onnx.TensorProto.FLOAT),
            helper.make_node("Reshape", ["floats", "row"], ["flat"]),
        ]
        weights = [numpy_helper.from_array(np.array([1, -1]), "row")]
        for name, numbers in outputs.items():
            matrix = np.float32(numbers if np.ndim(numbers) == 2 else [numbers, [0] * len(numbers)])
            weights.append(numpy_helper.from_array(matrix, f"{name}_weights"))
            nodes.append(helper.make_node("MatMul", ["flat", f"{name}_weights"], [name]))
        kind = helper.np_dtype_to_tensor_dtype(np.dtype(dtype))
        graph = helper.make_graph(
            nodes,
            "linear",
            [helper.make_tensor_value_info("x", kind, shape)],
            [helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, None) for name in outputs],
            weights,
        )
        built = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=9)
        if metadata:
            helper.set_model_props(built, {"wuuct": metadata})
        onnx.save(built, tmp_path / "model.onnx", **save_options)
        return tmp_path / "model.onnx"

    return write


def prepared(path, env=None, config=None, **options):
    policy = OnnxPolicy(path, **options)
    policy.prepare(env or Seen(), config or SearchConfig())
    return policy


def shares(policy, env):
    weights = policy.prior(env, env.legal_actions())
    return weights and [weight / sum(weights) for weight in weights]


def described(**changes):
    plain = Metadata(
        env="Seen",
        observation="observe",
        observation_shape=[2],
        actions=["0", "1", "2"],
        frames_per_step=1,
        action_repeat=1,
        discount=0.99,
        reward_scale=10.0,
        rewards_clipped=False,
        outputs=["logits", "value"],
    )
    return dataclasses.replace(plain, **changes).to_json()


@pytest.mark.parametrize(
    ("outputs", "options", "prior", "value"),
    [
        ({"a": LOGITS, "b": [5]}, {}, PRIOR, 5),
        ({"a": [5], "b": LOGITS}, {}, PRIOR, 5),
        ({"a": PRIOR}, {}, PRIOR, None),
        ({"a": PRIOR, "b": [5]}, {"value_scale": 2}, PRIOR, 10),
        ({"logits": LOGITS}, {}, PRIOR, None),
        ({"log_probs": np.log(PRIOR)}, {}, PRIOR, None),
        ({"q_values": LOGITS}, {}, PRIOR, max(LOGITS)),
        ({"a": LOGITS}, {"outputs": "q"}, PRIOR, max(LOGITS)),
        ({"a": LOGITS}, {"outputs": ["logits"]}, PRIOR, None),
        ({"a": [5]}, {}, None, 5),
    ],
)
def test_each_layout_of_outputs(model, outputs, options, prior, value):
    policy = prepared(model(outputs), **options)
    assert shares(policy, Seen()) == pytest.approx(prior, abs=1e-6)
    assert policy.value(Seen()) == pytest.approx(value)


@pytest.mark.parametrize("outputs", [{"a": LOGITS}, {"a": [1], "b": [2]}, {"a": PRIOR, "b": PRIOR}])
def test_where_the_file_cannot_tell_the_error_names_the_option(model, outputs):
    with pytest.raises(PolicyError, match="outputs="):
        prepared(model(outputs))


def test_illegal_actions_are_masked_in_prior_value_and_rollout(model):
    env = Seen(legal=(0, 1))
    policy = prepared(model({"q": [0, 1, 900]}), env)
    assert shares(policy, env) == pytest.approx([1 / (1 + math.e), 1 / (1 + 1 / math.e)])
    assert policy.value(env) == 1
    certain = prepared(model({"probs": [0, 0, 1]}), env)
    assert {certain.rollout_action(env, (0, 1), Random(seed)) for seed in range(20)} == {0, 1}


@pytest.mark.parametrize(
    ("shape", "dtype", "observation"),
    [
        ((1, 2), "float32", np.float64([1, 0])),
        (("n", 2), "float64", np.float32([1, 0])),
        ((None, None), "float32", np.uint8([1, 0])),
        ((2,), "uint8", np.uint8([1, 0])),
        ((1, 2), "float32", [[1.0], [0.0]]),
        ((1, 2), "float32", 0),
    ],
)
def test_inputs_follow_the_models_declaration(model, shape, dtype, observation):
    env = Seen(observation)
    assert prepared(model({"value": [5]}, shape, dtype), env).value(env) == 5


def test_a_discrete_observation_can_be_an_index(model):
    assert prepared(model({"value": [[2]]}, ("n",), "int64"), Seen(21)).value(Seen(21)) == 42


def test_channels_are_moved_and_pixels_scaled_only_on_request(model):
    image = np.zeros((4, 5, 3), np.uint8)
    image[0, 0, 1] = 255
    path = model({"value": np.arange(60).reshape(60, 1)}, ("n", 3, 4, 5))
    assert prepared(path, Seen(image)).value(Seen(image)) == 20 * 255
    assert prepared(path, Seen(image), input_scale=1 / 255).value(Seen(image)) == pytest.approx(20)


@pytest.mark.parametrize(
    ("outputs", "observation", "message"),
    [
        ({"value": [5]}, [1.0, 2.0, 3.0], r"expects .* \['batch', 2\], and found .* \[3\]"),
        ({"logits": [1, 2, 3, 4]}, [1.0, 0.0], "expected 3 numbers .* found 4"),
        ({"logits": [1, math.nan, 3]}, [1.0, 0.0], "found NaN"),
    ],
)
async def test_a_misfit_is_refused_before_workers_start(model, outputs, observation, message):
    planner = Planner(Seen(observation), policy=model(outputs), workers=1)
    with pytest.raises(PolicyError, match=message):
        await planner.__aenter__()
    assert planner._backend._usual is None


def test_missing_and_truncated_files(model):
    path = model({"value": [5]})
    path.write_bytes(path.read_bytes()[:50])
    with pytest.raises(PolicyError, match="expected a whole ONNX model .* found 50 bytes"):
        OnnxPolicy(path)
    with pytest.raises(PolicyError, match="No such file"):
        OnnxPolicy(path.with_name("other.onnx"))


async def test_nan_in_a_later_state_is_an_error(model):
    async with Planner(Seen(), policy=model({"logits": LOGITS}), workers=1) as planner:
        with pytest.raises(PolicyError, match="expected finite numbers"):
            await planner.search(Seen((math.nan, 0)))


def test_weights_in_a_file_of_their_own_travel_with_the_model(model):
    weights = np.zeros((2000, 1))
    weights[0] = 5
    path = model({"value": weights}, (1, 2000), save_as_external_data=True, location="w.onnx.data")
    env = Seen(np.ones(2000))
    sent = pickle.dumps(prepared(path, env))
    for file in path.parent.iterdir():
        file.unlink()
    assert pickle.loads(sent).value(env) == 5


class Reporting(OnnxPolicy):
    def value(self, env):
        session = self._model.session
        assert session.get_session_options().intra_op_num_threads == 1
        assert vars(self).setdefault("first_session", session) is session
        assert "torch" not in sys.modules
        return super().value(env)


class Endless(Seen):
    def step(self, action):
        return 0.0, False


def test_each_worker_opens_the_model_once_after_the_parent_has_run_it(model, host):
    policy = Reporting(model({"logits": LOGITS, "value": [5]}))

    async def scenario():
        config = SearchConfig(discount=1, rollout_steps=2)
        async with host.planner(Endless(), config, policy=policy, workers=1) as planner:
            assert (await planner.search(Endless())).value == 5

    host.run(scenario())


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"env": "Other"}, "expects the environment Other, and found Seen"),
        ({"observation_shape": [1, 2]}, "observation shape"),
        ({"observation": "ram"}, "RAM"),
        ({"actions": ["2", "1", "0"]}, "expects the actions"),
        ({"frames_per_step": 4}, "frames per step 4, and found 1"),
        ({"discount": 0.9}, "expects discount=0.9, and found 0.99"),
        ({"reward_scale": "big"}, "damaged"),
    ],
)
def test_metadata_is_checked(model, changes, message):
    with pytest.raises(PolicyError, match=message):
        prepared(model({"a": LOGITS, "b": [5]}, metadata=described(**changes)))


def test_a_newer_format_is_refused(model):
    with pytest.raises(PolicyError, match="format 3.*upgrade"):
        OnnxPolicy(model({"a": [5]}, metadata=json.dumps({"format": 3})))


def test_values_are_added_only_in_the_rewards_own_unit(model, caplog):
    outputs = {"a": LOGITS, "b": [5]}
    assert prepared(model(outputs, metadata=described())).value(Seen()) == 50
    clipped = model(outputs, metadata=described(rewards_clipped=True))
    assert prepared(clipped).value(Seen()) is None
    assert "clipped rewards" in caplog.text
    assert prepared(clipped, value_scale=3).value(Seen()) == 150
    game = wuuct.make("atari/pong")
    foreign = model({"logits": np.ones((128, 6)), "value": np.ones((128, 1))}, (1, 128))
    assert prepared(foreign, game).value(game) is None


@pytest.mark.parametrize(
    ("outputs", "name"), [({"logits": [1, 2, 3]}, "value_mix"), ({"value": [1]}, "min_prior")]
)
def test_a_setting_for_an_output_that_the_file_lacks_is_warned_of(model, outputs, name, caplog):
    result = wuuct.search(Seen(), SearchConfig(**{name: 0.9}), policy=model(outputs), workers=0)
    assert getattr(result.config, name) != 0.9 and f"{name}=0.9 is not used" in caplog.text


async def test_with_no_config_the_search_takes_the_policys_discount(model):
    path = model(
        {"a": LOGITS, "b": [5]},
        metadata=described(discount=0.9, action_repeat=2, search={"min_prior": 0.2}),
    )
    async with Planner(Seen(), policy=path, workers=0) as planner:
        assert (planner.config.discount, planner.config.action_repeat) == (0.9, 2)
        assert set((await planner.search(Seen())).actions) == {1, 2}


def test_a_file_of_format_1_still_opens():
    env = wuuct.make("CartPole-v1")
    env.reset(0)
    policy = prepared(SAMPLES / "format-1.onnx", env)
    expected = json.loads((SAMPLES / "format-1.json").read_text())
    assert shares(policy, env) == pytest.approx(expected["prior"], abs=1e-5)
    assert policy.value(env) == pytest.approx(expected["value"], abs=1e-4)


def test_planning_with_a_shipped_policy_needs_no_training_packages():
    code = (
        "import sys, wuuct; env = wuuct.make('CartPole-v1'); env.reset(0);"
        "wuuct.search(env, policy='cartpole', workers=0);"
        "print({'torch', 'onnx', 'stable_baselines3'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


@pytest.mark.parametrize("name", ["action_prob", "p_left", "logit", "pi", "sigma", "reward"])
def test_a_lone_number_with_another_name_is_no_value(model, name):
    with pytest.raises(PolicyError, match="does not look like a value.*outputs="):
        prepared(model({name: [0.5]}))
    assert prepared(model({name: [0.5]}), outputs="value").value(Seen()) == 0.5


@pytest.mark.parametrize(
    ("outputs", "told"),
    [
        ({"a": [5]}, "'a' for the value"),
        ({"a": LOGITS, "value": [5]}, "'a' for the logits"),
        ({"logits": PRIOR}, "'logits' for the logits"),
        ({"logits": LOGITS, "value": [5]}, None),
    ],
)
def test_a_guessed_role_is_told(model, caplog, outputs, told):
    prepared(model(outputs))
    assert told in caplog.text if told else not caplog.text


@pytest.mark.parametrize("location", ["model.onnx_data", "parts/w.bin", "w" * 140])
def test_weights_come_from_the_models_own_folder(model, monkeypatch, tmp_path, location):
    (tmp_path / "parts").mkdir()
    saving = {"save_as_external_data": True, "location": location}
    env, weights = Seen(np.ones(512)), np.eye(512, 1)
    model({"value": weights}, (1, 512), **saving)
    (elsewhere := tmp_path / "other" / location).parent.mkdir(parents=True)
    (tmp_path / location).rename(elsewhere)
    path = model({"value": 5 * weights}, (1, 512), **saving)
    monkeypatch.chdir(tmp_path / "other")
    assert prepared(path, env).value(env) == 5
    (tmp_path / location).unlink()
    with pytest.raises(PolicyError, match="keeps its weights in"):
        OnnxPolicy(path)


def test_weights_outside_the_folder_are_refused(model):
    path = model({"value": [5]}, save_as_external_data=True, location="ab_w", size_threshold=0)
    path.write_bytes(path.read_bytes().replace(b"ab_w", b"../w"))
    with pytest.raises(PolicyError, match="outside its own folder"):
        OnnxPolicy(path)


@pytest.mark.parametrize("start", [0, 1, -2])
def test_one_hot_states_count_from_their_start(model, start):
    space = gymnasium.spaces.Discrete(4, start=start)
    lake = gymnasium.make("FrozenLake-v1", desc=["SF", "FG"], is_slippery=False)
    env = wuuct.adapt(gymnasium.wrappers.TransformObservation(lake, lambda s: s + start, space))
    env.reset(0)
    env.step(2)
    assert prepared(model({"value": [[5], [6], [7], [8]]}, (1, 4)), env).value(env) == 6
    with pytest.raises(PolicyError, match="one of 5 states, and found 4"):
        prepared(model({"value": np.ones((5, 1))}, (1, 5)), env)


def save_graph(path, nodes, outputs):
    given = helper.make_tensor_value_info("x", onnx.TensorProto.FLOAT, [None, 2])
    graph = helper.make_graph(nodes, "g", [given], outputs)
    sets = [helper.make_opsetid("", 17), helper.make_opsetid("ai.onnx.ml", 1)]
    onnx.save(helper.make_model(graph, ir_version=9, opset_imports=sets), path)
    return path


@pytest.mark.parametrize(("classes", "prior"), [([2, 0], [0, 0, 1]), ([0, 7], None)])
def test_a_classifiers_mapping_is_read_by_class(tmp_path, classes, prior):
    node = helper.make_node(
        "ZipMap", ["x"], ["probs"], domain="ai.onnx.ml", classlabels_int64s=classes
    )
    number = helper.make_tensor_type_proto(onnx.TensorProto.FLOAT, [])
    maps = helper.make_sequence_type_proto(
        helper.make_map_type_proto(onnx.TensorProto.INT64, number)
    )
    path = save_graph(tmp_path / "m.onnx", [node], [helper.make_value_info("probs", maps)])
    if prior:
        assert shares(prepared(path), Seen()) == prior
    else:
        with pytest.raises(PolicyError, match="class 7 .* none of the actions"):
            prepared(path)


@pytest.mark.parametrize(("axes", "runs"), [([1], 1), ([0, 1], 3)])
def test_a_batch_is_one_run_unless_the_graph_mixes_its_states(tmp_path, axes, runs):
    node = helper.make_node("ReduceMax", ["x"], ["value"], axes=axes)
    output = helper.make_tensor_value_info("value", onnx.TensorProto.FLOAT, None)
    policy = prepared(save_graph(tmp_path / "m.onnx", [node], [output]))
    run, calls = policy._run, []
    policy._run = lambda observations: calls.append(1) or run(observations)
    states = [policy.encode(Seen((number, 0.0))) for number in (3, 1, 2)]
    assert policy.evaluate(states, [[0]] * 3) == [(None, 3), (None, 1), (None, 2)]
    assert len(calls) == runs


def test_a_subclass_with_its_own_value_is_never_bypassed(model):
    class Doubled(OnnxPolicy):
        def value(self, env):
            return 2 * super().value(env)

    config = SearchConfig(discount=1, rollout_steps=0)
    policy = Doubled(model({"logits": LOGITS, "value": [5]}))
    assert wuuct.search(Endless(), config, policy=policy, workers=0).value == 10


def test_providers(model):
    path = model({"value": [5]})
    for providers in ("CPUExecutionProvider", [("CPUExecutionProvider", {})]):
        assert prepared(path, providers=providers).value(Seen()) == 5
    with pytest.raises(PolicyError, match="'NoSuchProvider' is absent.*CPUExecutionProvider"):
        OnnxPolicy(path, providers=["NoSuchProvider", "CPUExecutionProvider"])
    with pytest.raises(wuuct.ConfigError, match="providers takes"):
        OnnxPolicy(path, providers=[])


def test_a_value_network_guides_a_search_of_sampled_actions(model):
    class Drawn(Seen):
        def legal_actions(self):
            return () if self.over else wuuct.Sampled(lambda rng: rng.randrange(3))

        def all_actions(self):
            return None

    (env := Drawn()).reset()
    assert set(wuuct.search(env, policy=model({"value": [1]}), workers=0).actions) == {0, 1, 2}
