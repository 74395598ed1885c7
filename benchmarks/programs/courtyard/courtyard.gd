# A ring of shapes in the sun, with shadows, SSAO, glow and particles.
# It draws some frames, and saves the last to the file that its argument names.
extends Node3D

const FRAMES = 25
const SHAPES = 18

var frame = 0
var camera = Camera3D.new()


func _ready():
	add_surroundings()
	var ground = PlaneMesh.new()
	ground.size = Vector2(24, 24)
	add_shape(ground, tiles(), Vector3.ZERO)
	var meshes = [SphereMesh.new(), BoxMesh.new(), TorusMesh.new(), CapsuleMesh.new()]
	var materials = [plain(Color.FIREBRICK), metal(), glowing(), plain(Color.TEAL), glass()]
	for index in SHAPES:
		var place = Vector3(2.5 + index % 3, 0.6, 0).rotated(Vector3.UP, TAU * index / SHAPES)
		add_shape(meshes[index % meshes.size()], materials[index % materials.size()], place)
	add_fountain()
	add_child(camera)


func _process(_delta):
	frame += 1
	camera.look_at_from_position(Vector3(0, 3.5, 7).rotated(Vector3.UP, frame * 0.02), Vector3.UP)
	if frame == FRAMES:
		await RenderingServer.frame_post_draw
		get_viewport().get_texture().get_image().save_png(OS.get_cmdline_user_args()[0])
		get_tree().quit()


func add_surroundings():
	var environment = Environment.new()
	environment.background_mode = Environment.BG_SKY
	environment.sky = Sky.new()
	environment.sky.sky_material = ProceduralSkyMaterial.new()
	environment.tonemap_mode = Environment.TONE_MAPPER_FILMIC
	environment.ssao_enabled = true
	environment.glow_enabled = true
	var world = WorldEnvironment.new()
	world.environment = environment
	add_child(world)
	var sun = DirectionalLight3D.new()
	sun.rotation_degrees = Vector3(-40, 60, 0)
	sun.shadow_enabled = true
	add_child(sun)


func add_shape(mesh, material, place):
	var shape = MeshInstance3D.new()
	shape.mesh = mesh
	shape.material_override = material
	shape.position = place
	add_child(shape)


func add_fountain():
	var motion = ParticleProcessMaterial.new()
	motion.direction = Vector3.UP
	motion.initial_velocity_min = 4
	motion.initial_velocity_max = 7
	var drop = BoxMesh.new()
	drop.size = Vector3.ONE * 0.08
	drop.material = glowing()
	var fountain = GPUParticles3D.new()
	fountain.amount = 300
	fountain.use_fixed_seed = true
	fountain.seed = 1
	fountain.process_material = motion
	fountain.draw_pass_1 = drop
	add_child(fountain)


func plain(colour):
	var material = StandardMaterial3D.new()
	material.albedo_color = colour
	return material


func metal():
	var material = plain(Color.GOLD)
	material.metallic = 1
	material.roughness = 0.25
	return material


func glowing():
	var material = plain(Color.BLACK)
	material.emission_enabled = true
	material.emission = Color.ORANGE_RED
	material.emission_energy_multiplier = 4
	return material


func glass():
	var material = plain(Color(0.6, 0.8, 1, 0.5))
	material.transparency = BaseMaterial3D.TRANSPARENCY_ALPHA
	return material


func tiles():
	var image = Image.create_empty(64, 64, false, Image.FORMAT_RGBA8)
	image.fill(Color.TAN)
	image.fill_rect(Rect2i(0, 0, 32, 32), Color.DIM_GRAY)
	image.fill_rect(Rect2i(32, 32, 32, 32), Color.DIM_GRAY)
	image.generate_mipmaps()
	var material = plain(Color.WHITE)
	material.albedo_texture = ImageTexture.create_from_image(image)
	material.uv1_scale = Vector3.ONE * 8
	return material
